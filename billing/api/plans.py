from decimal import Decimal
from typing import Any

from django.db.models import QuerySet
from rest_framework import serializers

from billing import price_checks, pricing
from billing.api.errors import ApiError
from billing.api.inputs import Input, Month, minor_units
from billing.api.operations import found, lists, named, reads, writes
from billing.api.views import KeyView
from billing.models import Plan, Price, Scope
from billing.services import plans
from core import clock, money
from core.errors import BadField


class TierSerializer(Input):
    up_to = serializers.IntegerField(
        min_value=1, max_value=pricing.MAX_QUANTITY, allow_null=True, default=None, help_text="Null on the last tier."
    )
    unit_price_minor = serializers.RegexField(
        r"^[0-9]{1,15}(\.[0-9]{1,12})?$", default="0", help_text="For `per` units. Text, since it may have decimals."
    )
    flat_price_minor = minor_units(0, default=0)


class PriceSerializer(Input):
    description = serializers.CharField(max_length=200)
    model = serializers.ChoiceField([model.value for model in pricing.Model])
    usage_type = serializers.CharField(max_length=64, allow_null=True, default=None, help_text="Null for a fee.")
    per = serializers.IntegerField(min_value=1, max_value=pricing.MAX_QUANTITY, default=1)
    interval = serializers.ChoiceField(list(pricing.INTERVALS), default="month", help_text="How often a fee is billed.")
    tiers = serializers.ListField(child=TierSerializer(), min_length=1, max_length=100)

    def to_representation(self, instance: Price) -> dict[str, Any]:
        rule = instance.rule
        tiers = [
            {
                "up_to": tier.up_to,
                "unit_price_minor": f"{money.rate_to_minor(tier.unit_price, rule.currency).normalize(money.EXACT):f}",
                "flat_price_minor": rule.flat_minor(tier),
            }
            for tier in rule.tiers
        ]
        return {
            "description": instance.description,
            "model": instance.model,
            "usage_type": instance.usage_type.code if instance.usage_type else None,
            "per": instance.per,
            "interval": rule.interval,
            "tiers": tiers,
        }


class PlanPricesSerializer(Input):
    currency = serializers.RegexField("^[A-Za-z]{3}$")
    prices = serializers.ListField(child=PriceSerializer(), min_length=1, max_length=plans.MAX_PRICES)


class PlanVersionSerializer(serializers.Serializer):
    number = serializers.IntegerField()
    starts = Month()
    prices = PriceSerializer(many=True)


class PlanSerializer(serializers.Serializer):
    plan = serializers.CharField(source="code")
    currency = serializers.CharField()
    owner = serializers.CharField(source="owner.code", allow_null=True, help_text="The one account that may have it.")
    versions = PlanVersionSerializer(many=True, help_text="A month is priced by the last one that has started.")


def _plans() -> QuerySet[Plan]:
    return Plan.objects.select_related("owner").prefetch_related("versions__prices__usage_type")


def plan_named(view: KeyView, code: str) -> Plan:
    return named(view, Plan.objects.all(), "plan", code__iexact=code)


def _spec(index: int, price: dict[str, Any], currency: str) -> plans.PriceSpec:
    tiers = tuple(
        pricing.Tier(
            tier["up_to"],
            Decimal(tier["unit_price_minor"]).scaleb(-money.exponent(currency), money.EXACT),
            money.to_major(tier["flat_price_minor"], currency),
        )
        for tier in price["tiers"]
    )
    rule = pricing.Rule(
        pricing.Model(price["model"]), currency, tiers, price["per"], pricing.INTERVALS[price["interval"]]
    )
    try:
        price_checks.check(rule)
    except price_checks.BadRule as error:
        field = error.field.replace("_price", "_price_minor")
        place = field if field in price else f"tiers.{error.tier}.{field}"
        raise BadField(f"prices.{index}.{place}", error.cause) from error
    return plans.PriceSpec(price["description"], rule, price["usage_type"] or "")


class Plans(KeyView):
    scopes = {"GET": Scope.PLANS_READ}

    @lists("list_plans", PlanSerializer)
    def get(self) -> QuerySet[Plan]:
        """Every plan, newest first."""
        return _plans()


class OnePlan(KeyView):
    scopes = {"GET": Scope.PLANS_READ, "PUT": Scope.PLANS_WRITE}

    @reads("get_plan", PlanSerializer)
    def get(self, plan: str) -> Plan:
        """A plan, by its name in any case."""
        return found(self, _plans(), code__iexact=_name(plan))

    @writes("save_plan", PlanPricesSerializer, PlanSerializer, renamed={"code": "plan"})
    def put(self, plan: str, currency: str, prices: list[dict[str, Any]]) -> Plan:
        """Creates the plan or gives it new prices, which start next month if an account is on it. The same prices
        again change nothing. Unknown usage types are created.
        """
        specs = [_spec(index, price, money.currency_code(currency)) for index, price in enumerate(prices)]
        version, _ = plans.save_plan(
            merchant=self.merchant, code=_name(plan), prices=specs, actor=self.actor, now=clock.now()
        )
        return _plans().get(pk=version.plan_id)


def _name(path: str) -> str:
    """A plan's name may hold a slash, so it is the rest of the path."""
    if "\0" in path:
        raise ApiError(404, f"There is no plan {path!r}.")
    return path.removesuffix("/").strip()
