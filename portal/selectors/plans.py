"""An account's plan as its customer sees it, and what they may do about it."""

from dataclasses import dataclass

from billing import pricing
from billing.models import Account, Biller, Plan, Price
from billing.selectors import accounts
from core import money
from core.periods import Period
from metering.entitlements import Right
from metering.selectors import terms
from portal.models import PortalOptions


@dataclass(frozen=True)
class Card:
    plan: Plan
    name: str
    fee_minor: int
    rates: list[tuple[str, list[tuple[str, str]]]]  # what is counted, then each tier's range and rate
    includes: list[Right]


def card_of(plan: Plan, period: Period, locale: str) -> Card:
    rights = terms.plan_rights(plan, period).values()
    return Card(
        plan,
        "Custom plan" if plan.owner_id else plan.code,
        terms.fees_minor(plan, period),
        [(_title(price), _tiers(price, locale)) for price in terms.plan_prices(plan, period) if price.usage_type],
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
    return period > account.start and accounts.biller_of(account, period) is Biller.NOBODY


def _runs_on(account: Account, month: Period) -> bool:
    return accounts.is_ours(account, month) and accounts.is_ours(account, month.next)


def may_cancel(account: Account, month: Period) -> bool:
    options = PortalOptions.objects.filter(merchant_id=account.merchant_id, may_cancel=True)
    return _runs_on(account, month) and options.exists()


def choices(account: Account, month: Period) -> list[Plan]:
    """The plans that it may move to from next month, cheapest first."""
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
    fees = {plan: terms.fees_minor(plan, month.next) for plan in offered if terms.plan_prices(plan, month.next)}
    # An upgrade gives its allowances at once, so taking it back before its first fee would make them free.
    coming_fee = terms.fees_minor(coming, month.next)
    least = coming_fee if coming_fee > terms.fees_minor(present, month.next) else 0
    return sorted((plan for plan, fee in fees.items() if plan != coming and fee >= least), key=fees.__getitem__)
