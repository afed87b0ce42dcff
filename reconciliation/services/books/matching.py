"""Pairing what should be in QuickBooks with what is there, surest evidence first."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from datetime import date

from core.tables.text import fold_keyword
from reconciliation.models import BookDocument
from reconciliation.services.books.expected import Expected

DRIFT_DAYS = 1
MOVED_DAYS = 45


@dataclass(frozen=True)
class _Rule:
    """Two that share a key, and whose dates are within ``days``, are the same thing."""

    keys_of_expected: Callable[[Expected], Iterable[Hashable]]
    keys_of_document: Callable[[BookDocument], Iterable[Hashable]]
    days: int | None
    is_guess: bool = False


def days_apart(expected: Expected, document: BookDocument) -> int:
    return max((expected.day - document.day).days, (document.day - (expected.last_day or expected.day)).days, 0)


def _totals(expected: Expected) -> list[Hashable]:
    totals = {expected.total_minor, *expected.other_totals}
    return [(expected.currency, total) for total in sorted(totals)]


def _total(document: BookDocument) -> list[Hashable]:
    return [(document.currency, document.total_minor)]


def _payer(expected: Expected) -> str:
    return fold_keyword(expected.account.name) if expected.account else ""


def _name(document: BookDocument) -> str:
    return fold_keyword(document.name.rpartition(":")[2])  # a sub-customer is written Parent:Child


def _number(text: str) -> list[Hashable]:
    return [re.sub(r"-ac\d+$", "", text.casefold())] if text else []


_IDENTIFIED = _Rule(
    lambda expected: [*sorted(expected.stripe_ids), *_number(expected.number)],
    lambda document: [*document.stripe_ids, *_number(document.number)],
    None,
)
_NAME_AND_TOTAL = (
    lambda expected: [(_payer(expected), total) for total in _totals(expected)],
    lambda document: [(_name(document), total) for total in _total(document)],
)
_SURE = [_IDENTIFIED, _Rule(*_NAME_AND_TOTAL, DRIFT_DAYS)]
_SAME_TOTAL = _Rule(_totals, _total, DRIFT_DAYS)
_NAME = (lambda expected: [_payer(expected)], lambda document: [_name(document)])
_ALTERED = [_Rule(*_NAME, 0, True), _Rule(*_NAME, DRIFT_DAYS, True), _Rule(*_NAME_AND_TOTAL, MOVED_DAYS, True)]


class Matching:
    def __init__(self, expected: list[Expected], documents: list[BookDocument], since: date) -> None:
        self.pairs: dict[str, BookDocument] = {}
        self.copies: dict[str, list[BookDocument]] = defaultdict(list)
        self._taken: set[int] = set()
        self._known_ids: dict[str, set[str]] = defaultdict(set)  # by type of document
        for item in expected:
            for kind in item.types:
                self._known_ids[kind] |= item.stripe_ids
        # Earliest first, so that a run of equal amounts that has all drifted by a day still pairs off.
        expected = sorted(expected, key=lambda item: (item.is_optional, item.day))
        standing = [document for document in documents if not (document.is_deleted or document.is_voided)]
        voided = [document for document in documents if document.is_voided and not document.is_deleted]
        deleted = [document for document in documents if document.is_deleted]
        for rule in _SURE:
            self._apply(rule, expected, standing, self._pair)
        # Copies come next, or one customer's second copy could stand in for another's missing receipt.
        for rule in _SURE:
            self._apply(rule, [item for item in expected if item.key in self.pairs], standing, self._copy)
        # What is dated at the edge may belong to something from before it, such as last month's equal payment.
        inside = [document for document in standing if (document.day - since).days > DRIFT_DAYS]
        for pool, rules in [
            (standing, [_SAME_TOTAL]),
            (voided, [*_SURE, *_ALTERED]),
            (inside, _ALTERED),
            (deleted, _SURE),
        ]:
            for rule in rules:
                self._apply(rule, expected, pool, self._pair)
        self.left_over = [document for document in standing if document.pk not in self._taken]

    def _apply(
        self,
        rule: _Rule,
        expected: list[Expected],
        pool: list[BookDocument],
        take: Callable[[Expected, list[BookDocument]], None],
    ) -> None:
        index = defaultdict(list)
        for document in pool:
            # One that names something else of its own kind is that, however alike it looks. Other ids say nothing:
            # a payment may name only its invoice, and a deposit only the charges in it.
            is_named = not self._known_ids[document.type].isdisjoint(document.stripe_ids)
            if rule is _IDENTIFIED or not is_named or self._is_refund(document):
                for key in rule.keys_of_document(document):
                    index[document.type, key].append(document)
        for item in expected:
            candidates = {
                document.pk: document
                for kind in item.types
                for key in rule.keys_of_expected(item)
                for document in index[kind, key]
                if document.pk not in self._taken and self._fits(rule, item, document)
            }
            take(item, sorted(candidates.values(), key=lambda doc: (_total(doc)[0] not in _totals(item), doc.day)))

    def _is_refund(self, document: BookDocument) -> bool:
        """A refund receipt may name only the charge that it undoes."""
        return document.type == BookDocument.Type.REFUND_RECEIPT and not _names_refund(document)

    def _fits(self, rule: _Rule, item: Expected, document: BookDocument) -> bool:
        if rule.days is None:
            is_fee = item.key.startswith("fee:")  # it shares its charge's ids with any refund of that charge
            return not is_fee or (not _names_refund(document) and days_apart(item, document) <= DRIFT_DAYS)
        # With no name to go by, only what is marked as Stripe's can be taken for an altered document of Stripe's.
        is_plausible = not rule.is_guess or (not item.is_optional and (item.account or document.mentions_stripe))
        return bool(is_plausible) and days_apart(item, document) <= rule.days

    def _pair(self, item: Expected, candidates: list[BookDocument]) -> None:
        if candidates and item.key not in self.pairs:
            self.pairs[item.key] = candidates[0]
            self._taken.add(candidates[0].pk)

    def _copy(self, item: Expected, candidates: list[BookDocument]) -> None:
        self.copies[item.key] += candidates
        self._taken.update(document.pk for document in candidates)


def _names_refund(document: BookDocument) -> bool:
    return any(stripe_id.startswith(("re_", "pyr_")) for stripe_id in document.stripe_ids)
