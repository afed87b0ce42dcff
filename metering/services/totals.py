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
from metering.services.bulk import among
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
    reported = UsageRevision.objects.filter(total__in=among(t.pk for t in totals.values() if not t.quantity))
    has_value = set(reported.values_list("total_id", flat=True)) | {t.pk for t in totals.values() if t.quantity}

    outcomes, revisions, touched, changed = [], [], {}, {}
    for report in reports:
        total = totals[report.key]
        total.account, total.usage_type = report.account, report.usage_type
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
        total.quantity, total.changed_at = report.quantity, now
        touched[total.pk] = changed[total.pk] = total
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
    # Every one of these rows exists. An upsert saves them many times faster than ``bulk_update`` does.
    UsageTotal.objects.bulk_create(
        touched.values(),
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["id"],
        update_fields=["quantity", "as_of", "changed_at"],
    )
    UsageRevision.objects.bulk_create(revisions, batch_size=1000)
    announce(merchant, changed.values(), now)
    return outcomes


def _check(reports: Sequence[Report], totals: dict[Key, UsageTotal]) -> None:
    problems = []
    seen: dict[tuple[Key, datetime | None], int] = {}
    for index, report in enumerate(reports):
        if not 0 <= report.quantity <= MAX_QUANTITY:
            problems.append(Problem(index, "quantity", "must be a whole number of 0 or more, with at most 15 digits"))
        elif seen.setdefault((report.key, report.as_of), report.quantity) != report.quantity:
            problems.append(
                Problem(index, "quantity", "an earlier item gives this account, month and type another value")
            )
        if report.key not in totals:
            cause = f"{report.usage_type} for {report.period} is fed by events, and cannot also be given as a total"
            problems.append(Problem(index, "usage_type", cause, is_conflict=True))
    if problems:
        raise BadUsage(problems)
