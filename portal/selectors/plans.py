"""An account's plan as its customer sees it, and what they may do about it."""

from dataclasses import dataclass
from datetime import date, datetime

from billing import pricing
from billing.models import Account, Biller, Plan, Price
from billing.selectors import accounts, fees
from billing.services import upgrades
from billing.services.terms import first_month_for
from core import money
from core.errors import Refusal
from core.periods import Period
from metering.entitlements import Right
from metering.selectors import terms
from portal.models import PortalOptions


@dataclass(frozen=True)
class Card:
    plan: Plan
    name: str
    fee_minor: int  # for each ``interval``
    interval: str
    monthly_minor: int  # any monthly fee beside a longer one
    rates: list[tuple[str, list[tuple[str, str]]]]  # what is counted, then each tier's range and rate
    includes: list[Right]


@dataclass(frozen=True)
class Offer:
    """How a move to a plan would go: today for the difference in fees, or else from a later day for nothing."""

    card: Card
    upgrade: upgrades.Quote | None
    starts_on: date


def card_of(plan: Plan, period: Period, locale: str) -> Card:
    rights = terms.plan_rights(plan, period).values()
    prices = fees.plan_prices(plan, period)
    long, monthly = fees.long_fees(prices), fees.monthly_fees(prices)
    return Card(
        plan,
        "Custom plan" if plan.owner_id else plan.code,
        fees.total_minor(long or monthly),
        long[0].rule.interval if long else "month",
        fees.total_minor(monthly) if long else 0,
        [(_title(price), _tiers(price, locale)) for price in prices if price.usage_type],
        [right for right in rights if right.is_granted and (right.limit is not None or not right.usage_type_id)],
    )


def _title(price: Price) -> str:
    is_volume = price.rule.model is pricing.Model.VOLUME
    return price.description + ", all at the rate that the month reaches" * is_volume


def _tiers(price: Price, locale: str) -> list[tuple[str, str]]:
    rule, rows = price.rule, []
    for index, tier in enumerate(rule.tiers):
        rate = pricing.quote(rule, tier, locale)
        if rule.is_tiered and tier.flat_price:
            rate += f" + {money.display_rate(tier.flat_price, rule.currency, locale)}"
        rows.append((pricing.tier_range(rule, index, locale) if len(rule.tiers) > 1 else "", rate))
    return rows


def has_ended_by(account: Account, period: Period) -> bool:
    is_due = period > account.start or (account.trial_starts is not None and period == account.start)
    return is_due and accounts.biller_of(account, period) is Biller.NOBODY


def _runs_on(account: Account, month: Period) -> bool:
    if account.is_on_trial(month):
        return accounts.is_ours(account, account.start)
    return accounts.is_ours(account, month) and accounts.is_ours(account, month.next)


def may_cancel(account: Account, month: Period) -> bool:
    options = PortalOptions.objects.filter(merchant_id=account.merchant_id, may_cancel=True)
    return _runs_on(account, month) and not accounts.last_month(account) and options.exists()


def offers(account: Account, now: datetime) -> list[Offer]:
    """The moves that it may make, cheapest first. A contract with an end may only be upgraded."""
    month, found = account.merchant.period_at(now), []
    for plan in _choices(account, month):
        try:
            upgrade = upgrades.quote(account, plan, now)
        except Refusal:
            upgrade = None
        if upgrade or not accounts.last_month(account):
            starts_on = upgrade.first_day if upgrade else first_month_for(account, plan, now).first_day
            found.append(Offer(card_of(plan, month.next, account.merchant.locale), upgrade, starts_on))
    return found


def _choices(account: Account, month: Period) -> list[Plan]:
    present, coming = accounts.plan_of(account, month), accounts.plan_of(account, month.next)
    # Negotiated prices, and a move that an operator has set for a later month, are not the customer's to undo.
    if not (present and coming and _runs_on(account, month)):
        return []
    if coming.owner_id or accounts.latest_plan(account) != coming:
        return []
    offered = Plan.objects.filter(
        pk__in=PortalOptions.objects.filter(merchant_id=account.merchant_id).values("plans"),
        owner=None,
        currency=coming.currency,
    ).prefetch_related("versions__prices__usage_type", "grants__usage_type")
    costs = {plan: terms.fees_minor(plan, month.next) for plan in offered if fees.plan_prices(plan, month.next)}
    # An upgrade gives its allowances at once, so taking it back before its first fee would make them free.
    coming_fee = terms.fees_minor(coming, month.next)
    least = coming_fee if coming_fee > terms.fees_minor(present, month.next) else 0
    return sorted((plan for plan, fee in costs.items() if plan != coming and fee >= least), key=costs.__getitem__)
