"""Usage reported as a month's total."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from django.db import transaction

from billing.models import Account, UsageType
from billing.pricing import MAX_QUANTITY
from core.models import Merchant
from core.periods import Period
from metering.models import UsageRevision, UsageTotal
from metering.services.ledger import BadUsage, Key, Problem, announce, lock_totals


@dataclass(frozen=True)
class Report:
    account: Account
    period: Period
    usage_type: UsageType
    quantity: int
    as_of: datetime | None = None

    @property
    def key(self) -> Key:
        return self.account.pk, self.period, self.usage_type.pk


class Outcome(StrEnum):
    CREATED = "created"
    REPLACED = "replaced"
    UNCHANGED = "unchanged"
    STALE = "stale"


@transaction.atomic
def record_totals(*, merchant: Merchant, reports: Sequence[Report], source: str, now: datetime) -> list[Outcome]:
    """Store all of the reports or none. A new value replaces the old, and one with an older ``as_of`` is ignored."""
    totals = lock_totals(merchant, {report.key for report in reports}, UsageTotal.Feed.TOTALS, now)
    _check(reports, totals)
    reported = UsageRevision.objects.filter(total__in=[total.pk for total in totals.values() if not total.quantity])
    has_value = set(reported.values_list("total_id", flat=True)) | {t.pk for t in totals.values() if t.quantity}

    outcomes, revisions, touched, changed = [], [], {}, {}
    for report in reports:
        total = totals[report.key]
        total.account = report.account
        if report.as_of and total.as_of and report.as_of < total.as_of:
            outcomes.append(Outcome.STALE)
            continue
        if report.as_of and report.as_of != total.as_of:
            total.as_of, touched[total.pk] = report.as_of, total
        if total.pk in has_value and total.quantity == report.quantity:
            outcomes.append(Outcome.UNCHANGED)
            continue
        outcomes.append(Outcome.REPLACED if total.pk in has_value else Outcome.CREATED)
        has_value.add(total.pk)
        total.quantity, touched[total.pk], changed[report.key] = report.quantity, total, total
        revisions.append(
            UsageRevision(
                merchant=merchant,
                total=total,
                quantity=report.quantity,
                as_of=report.as_of,
                received_at=now,
                source=source[:200],
            )
        )
    announce(merchant, [changed[key] for key in sorted(changed)], now)
    UsageTotal.objects.bulk_update(
        touched.values(), ["quantity", "as_of", "needs_forwarding", "changed_at"], batch_size=100
    )
    UsageRevision.objects.bulk_create(revisions)
    return outcomes


def _check(reports: Sequence[Report], totals: dict[Key, UsageTotal]) -> None:
    problems = []
    seen: dict[tuple[Key, datetime | None], int] = {}
    for index, report in enumerate(reports):
        if not 0 <= report.quantity <= MAX_QUANTITY:
            problems.append(Problem(index, "quantity", "must be a whole number from 0 to 15 digits"))
        elif seen.setdefault((report.key, report.as_of), report.quantity) != report.quantity:
            problems.append(
                Problem(index, "quantity", "an earlier item gives this account, month and type another value")
            )
        if totals[report.key].feed != UsageTotal.Feed.TOTALS:
            cause = f"{report.usage_type} for {report.period} is fed by events, and cannot also be given as a total"
            problems.append(Problem(index, "usage_type", cause, is_conflict=True))
    if problems:
        raise BadUsage(problems)
