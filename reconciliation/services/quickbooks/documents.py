"""Our copy of QuickBooks' documents, refreshed through its query API."""

import json
import re
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from django.db import transaction
from django.db.models import Q

from core import audit, clock, money
from core.tables.text import without_controls
from reconciliation.models import BookDocument, Books
from reconciliation.services.quickbooks import connection
from reconciliation.services.quickbooks.transport import QuickBooksError, refuse_fault

Type = BookDocument.Type

PAGE = 1000
IDS_A_QUERY = 100
OUTGOING = (Type.REFUND_RECEIPT, Type.CREDIT_MEMO)
_STRIPE_ID = re.compile(r"(?<![A-Za-z0-9])(?:ch|py|pi|re|pyr|po|in|cn|dp|du|txn)_[A-Za-z0-9]{8,}")


def marks_of_stripe(text: str) -> dict[str, Any]:
    """Acodei does not say which field it puts Stripe's ids in, so all of a document's text is searched."""
    ids = sorted(set(_STRIPE_ID.findall(text)))
    return {"stripe_ids": ids, "mentions_stripe": bool(ids or re.search(r"\b(stripe|acodei)\b", text, re.IGNORECASE))}


def minor_units(amount: Decimal | int, currency: str) -> int:
    return money.round_minor(money.rate_to_minor(Decimal(amount), currency))


class Reader:
    def __init__(self, books: Books) -> None:
        self.books = books
        self.token = connection.access_token(books_id=books.pk, now=clock.now())

    def query(self, text: str) -> dict[str, Any]:
        status, body = connection.get(self.books.realm_id, self.token, "query", query=text)
        if status == 401:
            self.token = connection.access_token(books_id=self.books.pk, now=clock.now(), rejected=self.token)
            status, body = connection.get(self.books.realm_id, self.token, "query", query=text)
        refuse_fault(status, body)
        return dict(body["QueryResponse"])

    def every(self, entity: str, condition: str) -> dict[str, dict[str, Any]]:
        """By id. Pages shift when a document comes or goes between two of them, which the count gives away."""
        for _attempt in range(2):
            found = {row["Id"]: row for row in self._pages(entity, condition)}
            if len(found) == self.query(f"SELECT COUNT(*) FROM {entity} WHERE {condition}").get("totalCount", 0):
                return found
        raise QuickBooksError(f"QuickBooks' list of {entity} documents kept changing while we read it.")

    def _pages(self, entity: str, condition: str) -> Iterator[dict[str, Any]]:
        start, rows = 1, None
        while rows is None or len(rows) == PAGE:
            text = f"SELECT * FROM {entity} WHERE {condition} ORDERBY Id STARTPOSITION {start} MAXRESULTS {PAGE}"
            rows = self.query(text).get(entity, [])
            yield from rows
            start += PAGE


def refresh(books: Books, types: Iterable[str], since: date) -> None:
    """Read every document of these types dated ``since`` or later. Nothing is stored unless all were read."""
    reader, fresh = Reader(books), dict[tuple[str, str], dict[str, Any]]()
    stored = BookDocument.objects.filter(merchant_id=books.merchant_id, export=None, type__in=list(types))
    for entity in types:
        found = reader.every(entity, f"TxnDate >= '{since}'")
        # A deleted document leaves no trace, and neither would one that was moved to an earlier date.
        known = stored.filter(type=entity, day__gte=since, is_deleted=False).values_list("quickbooks_id", flat=True)
        gone = [f"'{key}'" for key in known if key not in found]
        for start in range(0, len(gone), IDS_A_QUERY):
            found |= reader.every(entity, f"Id IN ({', '.join(gone[start : start + IDS_A_QUERY])})")
        fresh |= {(entity, key): _facts(entity, row, books) for key, row in found.items()}

    with transaction.atomic():
        Books.objects.select_for_update().get(pk=books.pk)
        earlier = stored.filter(day__lt=since).values_list("pk", "type", "quickbooks_id")
        moved_in = [pk for pk, entity, key in earlier if (entity, key) in fresh]
        for row in stored.filter(Q(day__gte=since) | Q(pk__in=moved_in)):
            facts = fresh.pop((row.type, row.quickbooks_id), {"is_deleted": True})
            if changed := audit.apply_changes(row, facts)[1]:
                row.save(update_fields=list(changed))
        BookDocument.objects.bulk_create(
            BookDocument(merchant_id=books.merchant_id, type=entity, quickbooks_id=key, **facts)
            for (entity, key), facts in fresh.items()
        )


def _facts(entity: str, row: dict[str, Any], books: Books) -> dict[str, Any]:
    currency = row.get("CurrencyRef", {}).get("value") or books.home_currency
    sign = -1 if entity in OUTGOING else 1
    total = minor_units(row.get("TotalAmt", row.get("Amount", 0)), currency)  # a transfer has only an Amount
    lines = [
        [_item(line), sign * minor_units(line.get("Amount", 0), currency)]
        for line in row.get("Line", [])
        if line.get("DetailType") != "SubTotalLineDetail"
    ]
    return {
        "day": date.fromisoformat(row["TxnDate"]),
        "number": without_controls(row.get("DocNumber") or row.get("PaymentRefNum") or "")[:100],
        "name": without_controls(row.get("CustomerRef", {}).get("name", ""))[:500],
        "currency": currency,
        "total_minor": sign * abs(total) if entity in OUTGOING else total,
        "lines": lines,
        # Voiding sets no flag: it zeroes the amounts and starts the note with this word.
        "is_voided": total == 0 and row.get("PrivateNote", "").startswith("Voided"),
        "is_deleted": False,
        **marks_of_stripe(json.dumps(row, default=str).replace("\\n", " ")),
    }


def _item(line: dict[str, Any]) -> str:
    detail = line.get(line.get("DetailType", ""), {})
    return without_controls((detail.get("ItemRef") or detail.get("AccountRef") or {}).get("name", ""))
