"""Recording a month's totals from the warehouse. A pull that fails or comes back empty changes nothing."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import psycopg
from django.conf import settings
from django.db import transaction

from billing.models import Account, Draft, UsageType
from billing.pricing import MAX_QUANTITY
from core import alerts, doctor, work
from core.errors import Refusal
from core.models import Merchant
from core.periods import Period
from core.tables import fold
from metering.models import UsageTotal
from metering.services.totals import Outcome, Report, record_totals
from metering.sources import warehouse

SOURCE = "the usage source"
# An ended month is pulled daily for this long, which outlasts Stripe's longest grace period.
LATE_DAYS = timedelta(days=5)
# Before Stripe finalizes the month's invoice, leaving time for the query and then for the last flush.
LAST_PULL_LEAD = timedelta(minutes=30)


@dataclass
class Pull:
    reports: list[Report] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


def pull(*, merchant: Merchant, period: Period, now: datetime, dry_run: bool = False) -> Pull:
    warehouse.query()
    if not warehouse.serves(merchant):
        raise Refusal(f"The usage query does not use %(merchant)s, so it is not for {merchant}.")
    result = _understand(merchant, period, warehouse.fetch(merchant, period), now)
    if not any(report.quantity for report in result.reports):
        stored = UsageTotal.objects.filter(
            merchant=merchant, period=period, feed=UsageTotal.Feed.TOTALS, quantity__gt=0
        )
        # A month that has only just begun may truly have nothing.
        if stored.exists() or period < merchant.period_at(now):
            result.reports = []
            result.warnings.append(f"The query gave no usage for {period.label}, so its totals stay as they were.")
    if dry_run:
        return result
    with transaction.atomic():
        result.outcomes.update(record_totals(merchant=merchant, reports=result.reports, source=SOURCE, now=now))
        key = f"usage-source:{period}"
        if result.warnings:
            title, detail = f"Some usage for {period.label} could not be pulled", "\n".join(result.warnings)
            alerts.raise_alert(about=merchant, key=key, severity="warning", title=title, detail=detail, now=now)
        else:
            alerts.resolve(merchant_id=merchant.pk, key=key, now=now)
    return result


def _understand(merchant: Merchant, period: Period, rows: list[tuple[Any, Any, Any]], now: datetime) -> Pull:
    """A row that cannot be used is set aside, so that one stray account does not hold up the rest."""
    accounts = {account.code: account for account in Account.objects.filter(merchant=merchant)}
    types = {fold(usage_type.code): usage_type for usage_type in UsageType.objects.filter(merchant=merchant)}
    by_events = UsageTotal.objects.filter(merchant=merchant, period=period, feed=UsageTotal.Feed.EVENTS)
    fed_by_events = set(by_events.values_list("account_id", "usage_type_id"))
    result, seen, skipped = Pull(), set(), dict[str, dict[str, None]]()
    for raw_code, raw_type, quantity in rows:
        code, type_code = str(raw_code).strip(), str(raw_type).strip()  # CHAR columns come padded
        if (code, fold(type_code)) in seen:
            raise Refusal(f"The usage query gives account {code} two {type_code} rows. Add them up with GROUP BY.")
        seen.add((code, fold(type_code)))
        account, usage_type = accounts.get(code), types.get(fold(type_code))
        if account is None:
            why, what = "Unknown accounts", code
        elif usage_type is None:
            why, what = "Unknown usage types", type_code
        elif not _is_count(quantity):
            why, what = "Quantities that are not a whole number of 0 or more", f"{code}:{type_code} ({quantity})"
        elif (account.pk, usage_type.pk) in fed_by_events:
            why, what = "Totals that events feed", f"{code}:{type_code}"
        else:
            result.reports.append(Report(account, period, usage_type, int(quantity), as_of=now))
            continue
        skipped.setdefault(why, {})[what] = None
    for why, things in skipped.items():
        more = f" and {len(things) - 20:,} more" if len(things) > 20 else ""
        result.warnings.append(f"{why} were left out: {', '.join(list(things)[:20])}{more}.")
    return result


def _is_count(value: Any) -> bool:
    is_number = type(value) in (int, Decimal, float) and Decimal(value).is_finite()
    return is_number and 0 <= value <= MAX_QUANTITY and value == int(value)


def months_to_pull(merchant: Merchant, now: datetime) -> list[Period]:
    month = merchant.period_at(now)
    is_recent = now < month.starts_at(merchant.zone) + LATE_DAYS
    is_open = Draft.objects.filter(merchant=merchant, period=month.previous, closed_at=None).exists()
    return [month.previous, month] if is_recent or is_open else [month]


@work.job("metering.pull_daily", "Pull usage from the warehouse", every=timedelta(days=1))
def pull_daily(*, merchant_id: int, now: datetime) -> None:
    if settings.USAGE_SOURCE_URL and warehouse.serves(merchant := Merchant.objects.get(pk=merchant_id)):
        for period in months_to_pull(merchant, now):
            work.enqueue(pull_month, merchant, merchant_id=merchant_id, period=period)


def schedule_last_pull(draft: Draft) -> None:
    """A month's drafts share one row of work, so it is pulled once, before the first of them is finalized."""
    if settings.USAGE_SOURCE_URL:
        at = draft.finalizes_at and draft.finalizes_at - LAST_PULL_LEAD
        work.enqueue(pull_month, draft.merchant, at=at, merchant_id=draft.merchant_id, period=draft.period, last=True)


@work.job("metering.pull_month", "Pull a month's usage")
def pull_month(*, merchant_id: int, period: str, now: datetime, last: bool = False) -> None:
    """``last`` gives the last pull a row of its own, which a daily one cannot bring forward."""
    if warehouse.serves(merchant := Merchant.objects.get(pk=merchant_id)):
        pull(merchant=merchant, period=Period(period), now=now)


@doctor.check("Usage source", needs_database=False)
def check_source() -> Iterator[doctor.Finding]:
    if settings.USAGE_SOURCE_URL:
        warehouse.query()
        try:
            with warehouse.connect() as connection:
                yield doctor.ok(f"Usage is pulled from {connection.info.dbname} on {connection.info.host}.")
        except psycopg.Error as error:
            yield doctor.fail(f"It cannot be reached: {' '.join(str(error).split())}", "Check USAGE_SOURCE_URL.")
