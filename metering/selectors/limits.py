"""Who is near a limit, and what would lift it."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import Exists, F, OuterRef, Prefetch, Q

from billing import pricing
from billing.models import Account, Plan
from billing.selectors import accounts
from billing.selectors.fees import plan_prices
from core.models import Merchant
from metering.entitlements import Decision, Right, Source
from metering.models import Grant, UsageTotal
from metering.selectors import terms
from metering.selectors.standing import standing_of


@dataclass(frozen=True)
class NearLimit:
    total: UsageTotal
    right: Right
    percent: int


@dataclass(frozen=True)
class Upgrade:
    plan: Plan
    limit: int | None
    fee_minor: int
    month_minor: int  # fees and usage on this plan, for a month like this one with the units that were asked for


def limits_of(account: Account, now: datetime) -> list[Decision]:
    """Each allowance that the account has this month, with what is used and what remains."""
    return standing_of(account, now).limits()


def near_limits(merchant: Merchant, now: datetime, percent: int) -> list[NearLimit]:
    """This month's totals that have reached a share of their allowance, the fullest first."""
    period = merchant.period_at(now)
    # Any grant that the account has ever been under, so that only likely accounts have their terms worked out.
    reached = Grant.objects.alias(mark=F("limit") * percent).filter(
        Q(account=OuterRef("account")) | Q(plan__assignments__account=OuterRef("account")),
        usage_type=OuterRef("usage_type"),
        mark__lte=OuterRef("quantity") * 100,
    )
    totals = UsageTotal.objects.filter(Exists(reached), merchant=merchant, period=period).select_related("usage_type")
    found = []
    for total in totals.prefetch_related(Prefetch("account", terms.with_grants(Account.objects.all()))):
        right = terms.rights_of(total.account, period).get(total.usage_type.code.lower())
        if right and right.is_granted and right.limit and (share := total.quantity * 100 // right.limit) >= percent:
            found.append(NearLimit(total, right, share))
    return sorted(found, key=lambda row: (-row.percent, row.total.pk))


def cheapest_upgrade(account: Account, feature: str, now: datetime, quantity: int = 1) -> Upgrade | None:
    """Of the plans on offer that give a feature, or have room for this many more units, the one that costs least."""
    standing = standing_of(account, now)
    decision, month = standing.decide(feature, quantity), standing.period.next
    present = accounts.plan_of(account, standing.period)
    if present is None or standing.denial or decision.right.source is Source.OVERRIDE:
        return None  # no plan would change the answer
    needed = (decision.used or 0) + quantity
    usage = standing.with_total(decision.right, needed).usage
    grants = Grant.objects.filter(
        Q(limit=None) | Q(limit__gte=needed),
        merchant_id=account.merchant_id,
        feature=decision.right.code.lower(),
        is_granted=True,
        is_offered=True,
        plan__owner=None,
        plan__currency=present.currency,
    )
    least_fee, upgrades = terms.fees_minor(present, month), []
    for grant in grants.exclude(plan=present).select_related("plan").prefetch_related("plan__versions__prices"):
        assert grant.plan
        if (fee := terms.fees_minor(grant.plan, month)) >= least_fee:
            prices = plan_prices(grant.plan, month)
            cost = sum(pricing.monthly_minor(price.rule, usage.get(price.usage_type_id or 0, 0)) for price in prices)
            upgrades.append(Upgrade(grant.plan, grant.limit, fee, cost))
    return min(upgrades, key=lambda row: (row.month_minor, row.fee_minor, row.plan.pk), default=None)
