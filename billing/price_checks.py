"""Refusing a pricing rule that Stripe could not bill as written."""

from billing.pricing import INTERVALS, MAX_QUANTITY, Model, Rule, Tier
from core import money
from core.errors import BadField
from core.money import EXACT

RATE_DECIMALS = 12  # Stripe's limit for the price of one unit, in minor units


class BadRule(BadField):
    """``tier`` counts from 0."""

    def __init__(self, field: str, cause: str, tier: int = 0) -> None:
        super().__init__(field, cause)
        self.tier = tier


def check(rule: Rule) -> None:
    if not 1 <= rule.per <= MAX_QUANTITY:
        raise BadRule("per", "must be a whole number of 1 or more")
    if rule.months not in INTERVALS.values():
        raise BadRule("interval", f"must be one of {', '.join(INTERVALS)}")
    if rule.months > 1 and rule.model is not Model.FEE:
        raise BadRule("interval", "usage is billed every month; only a fee can have another interval")
    if not rule.tiers:
        raise BadRule("unit_price", "a price needs at least one tier")
    if len(rule.tiers) > 1 and not rule.is_tiered:
        raise BadRule("model", f"a {rule.model} price has one row; use graduated or volume for tiers", 1)
    floor = 0
    for index, tier in enumerate(rule.tiers):
        is_last = index == len(rule.tiers) - 1
        if is_last and tier.up_to is not None:
            raise BadRule("up_to", f"leave it empty on the last tier, or usage over {tier.up_to:,} has no price", index)
        if not is_last and tier.up_to is None:
            raise BadRule("up_to", "only the last tier may leave it empty", index)
        if tier.up_to is not None and not floor < tier.up_to <= MAX_QUANTITY:
            raise BadRule("up_to", f"must be more than {floor:,}, and at most 15 digits", index)
        floor = tier.up_to or 0
        _check_prices(rule, tier, index)


def _check_prices(rule: Rule, tier: Tier, index: int) -> None:
    for field, amount in (("unit_price", tier.unit_price), ("flat_price", tier.flat_price)):
        if not amount.is_finite() or amount < 0:
            raise BadRule(field, "must be zero or more", index)
    if rule.model is Model.FEE and tier.unit_price:
        raise BadRule("unit_price", "a fee's amount goes in flat_price", index)
    if tier.flat_price and not (rule.is_tiered or rule.model is Model.FEE):
        raise BadRule("flat_price", f"a {rule.model} price has none; add a fee, or use graduated or volume", index)
    try:
        rule.flat_minor(tier)
    except money.BadAmount as error:
        raise BadRule("flat_price", str(error), index) from error
    unit_minor = rule.unit_minor(tier)
    if unit_minor > money.MAX_MINOR:
        raise BadRule("unit_price", "is more than Stripe can charge", index)
    if -int(unit_minor.normalize(EXACT).as_tuple().exponent) > RATE_DECIMALS:
        raise BadRule(
            "unit_price",
            f"{tier.unit_price:f} per {rule.per:,} is not an exact price for one unit within the {RATE_DECIMALS} "
            "decimals that Stripe keeps; round the rate, or use a package price",
            index,
        )
