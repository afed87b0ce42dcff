"""Which fees fall due in a month. A quarterly or annual one is due when no earlier one has paid for the month."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta

from billing import cycles, pricing
from billing.models import Account, Biller, Plan, PlanAssignment, Price, Subscription
from billing.selectors import accounts
from core import money
from core.periods import Period


@dataclass(frozen=True)
class Prepaid:
    """The months that a quarterly or annual fee pays for."""

    first: Period
    months: int

    @property
    def last(self) -> Period:
        return self.first.shift(self.months - 1)

    def __str__(self) -> str:
        return f"{self.first.label} to {self.last.label}"


def plan_prices(plan: Plan, period: Period) -> list[Price]:
    version = accounts.in_force(plan.versions.all(), period)
    return list(version.prices.all()) if version else []


def long_fees(prices: Iterable[Price]) -> list[Price]:
    """Those for more than a month. In one plan they all have the same interval."""
    return [price for price in prices if price.months > 1]


def monthly_fees(prices: Iterable[Price]) -> list[Price]:
    return [price for price in prices if price.months == 1 and not price.usage_type_id]


def months_of(prices: Iterable[Price]) -> int:
    return max((price.months for price in prices), default=1)


def total_minor(fees: Iterable[Price]) -> int:
    return sum(pricing.amount_minor(fee.rule, 0) for fee in fees)


def prepaid_in(account: Account, period: Period) -> Prepaid | None:
    """The span that holds this month, by the account's terms as they are, whether or not it has been invoiced yet."""
    return next((span for span in _spans(account, period) if period <= span.last), None)


def _spans(account: Account, until: Period) -> Iterator[Prepaid]:
    plans = {row.plan for row in account.assignments.all()}
    if not any(long_fees(plan_prices(plan, until)) for plan in plans):
        return
    month = min((term.starts for term in account.biller_terms.all() if term.biller == Biller.METERBOOK), default=None)
    while month and month <= until:
        months = months_of(accounts.prices_of(account, month)) if accounts.is_ours(account, month) else 1
        if months > 1:
            yield Prepaid(month, months)
        month = month.shift(months)


def paid_through(account: Account, period: Period) -> Period:
    """The last month that is paid for along with this one."""
    span = prepaid_in(account, period)
    return span.last if span else period


def fees_due(account: Account, period: Period) -> list[Price]:
    """What the invoice at the start of this month carries."""
    if not accounts.is_ours(account, period):
        return []
    fees = [price for price in accounts.prices_of(account, period) if not price.usage_type_id]
    span = prepaid_in(account, period) if long_fees(fees) else None
    return fees if span and span.first == period else monthly_fees(fees)


def opening_minor(subscription: Subscription, fee: Price) -> int:
    """What a subscription's first invoice has for a fee: all of it, unless Checkout prorated a monthly one."""
    whole = pricing.amount_minor(fee.rule, 0)
    if subscription.prorated_from is None or fee.months > 1:
        return whole
    first = subscription.first_period
    starts_at, ends_at = (cycles.cycle_start(month, subscription.anchor_offset) for month in (first, first.next))
    left, length = ((ends_at - edge) // timedelta(seconds=1) for edge in (subscription.prorated_from, starts_at))
    return money.round_minor(money.EXACT.divide(whole * left, length))


def upgrade_in(account: Account, first: Period, last: Period) -> PlanAssignment | None:
    """The latest upgrade that was made during these months."""
    made = reversed(account.assignments.all())
    return next((row for row in made if row.is_upgrade and first < row.starts <= last.next), None)


def prices_paid(account: Account, first: Period, last: Period) -> list[Price]:
    """The prices whose fees the account pays for these months: those that they began on, or an upgrade's."""
    upgrade = upgrade_in(account, first, last)
    return plan_prices(upgrade.plan, upgrade.starts) if upgrade else accounts.prices_of(account, first)
