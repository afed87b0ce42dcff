"""Questions about the usage ledger."""

from dataclasses import dataclass

from django.db.models import Exists, OuterRef, QuerySet, Subquery

from billing import pricing
from billing.models import Account, PlanAssignment, PlanVersion, Price, UsageType
from billing.selectors.accounts import prices_of
from core.models import Merchant
from core.periods import Period
from metering.models import UsageTotal


@dataclass(frozen=True)
class PricedUsage:
    """A month's usage of one type. Where the plan does not price the type, the working has no steps."""

    usage_type: UsageType
    quantity: int
    price: Price | None
    working: pricing.Working

    @property
    def amount_minor(self) -> int:
        return self.working.amount_minor


def month_usage(account: Account, period: Period) -> list[PricedUsage]:
    """Every type that the month's plan prices, used or not, in the plan's order; then other types that were reported.

    For an account fetched through ``with_terms`` this is one query.
    """
    totals = account.usage.filter(period=period).select_related("usage_type").order_by("usage_type__code")
    quantities = {total.usage_type: total.quantity for total in totals}
    priced = []
    for price in prices_of(account, period):
        if price.usage_type:
            quantity = quantities.pop(price.usage_type, 0)
            working = pricing.price(price.rule, quantity, account.merchant.locale)
            priced.append(PricedUsage(price.usage_type, quantity, price, working))
    return priced + [PricedUsage(kind, quantity, None, pricing.Working(())) for kind, quantity in quantities.items()]


def unpriced_totals(merchant: Merchant) -> QuerySet[UsageTotal]:
    """Usage that nobody will be billed for, because the account's plan for that month has no price for its type."""
    assignments = PlanAssignment.objects.filter(account=OuterRef("account"), starts__lte=OuterRef("period"))
    versions = PlanVersion.objects.filter(plan=OuterRef("plan_pk"), starts__lte=OuterRef("period"))
    prices = Price.objects.filter(version=OuterRef("version_pk"), usage_type=OuterRef("usage_type"))
    return (
        UsageTotal.objects.filter(merchant=merchant, quantity__gt=0)
        .alias(plan_pk=Subquery(assignments.order_by("-pk").values("plan")[:1]))
        .alias(version_pk=Subquery(versions.order_by("-number").values("pk")[:1]))
        .filter(~Exists(prices))
        .select_related("account", "usage_type")
        .order_by("-period", "account__name", "usage_type__code")
    )


def has_events(merchant: Merchant) -> bool:
    """Events are sorted into months as they arrive, so the merchant's time zone must not move after the first."""
    return UsageTotal.objects.filter(merchant=merchant, feed=UsageTotal.Feed.EVENTS).exists()
