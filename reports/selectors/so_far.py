"""Figures for a span that is not a whole month: the month so far, a day or a week."""

from collections import defaultdict
from datetime import datetime

from core.models import Merchant
from core.periods import Period
from invoices.models import Movement
from metering.models import UsageTotal
from reports.selectors.receivables import Flow
from reports.selectors.recurring import Recurring
from reports.selectors.sums import grouped


def usage_so_far_minor(book: Recurring, month: Period) -> int:
    """What the ledger holds for the accounts that we bill, at list prices."""
    used: dict[int, dict[int, int]] = defaultdict(dict)
    totals = UsageTotal.objects.filter(merchant=book.terms.merchant, period=month)
    for account, kind, quantity in totals.values_list("account", "usage_type", "quantity"):
        used[account][kind] = quantity
    return sum(standing.tariff.usage_minor(used[pk]) for pk, standing in book.standings[month].items())


def flows_between(merchant: Merchant, start: datetime, end: datetime) -> dict[str, Flow]:
    """By currency, and by when each thing happened rather than by the month that it was posted in."""
    sums: dict[str, dict[str, int]] = defaultdict(dict)
    rows = Movement.objects.filter(merchant=merchant, at__gte=start, at__lt=end)
    for currency, kind, minor in grouped(rows, ["currency", "kind"], "amount_minor"):
        sums[currency][kind] = minor
    return {currency: Flow.of(kinds) for currency, kinds in sums.items()}
