"""Pure pricing: a rule and a quantity in, the working out. No database, no clock, no Stripe."""

from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise

from core import money
from core.money import DEFAULT_LOCALE, EXACT

MAX_QUANTITY = 10**15 - 1

# How often a fee is billed, as files and the API say it, and the months that it pays for.
INTERVALS = {"month": 1, "quarter": 3, "year": 12}
FEE_NAMES = {1: "Monthly fee", 3: "Quarterly fee", 12: "Annual fee"}


class Model(StrEnum):
    FEE = "fee"
    PER_UNIT = "per_unit"
    GRADUATED = "graduated"
    VOLUME = "volume"
    PACKAGE = "package"


@dataclass(frozen=True)
class Tier:
    """Prices are in major units. ``up_to`` is inclusive, and None on the last tier."""

    up_to: int | None = None
    unit_price: Decimal = Decimal(0)
    flat_price: Decimal = Decimal(0)


@dataclass(frozen=True)
class Rule:
    """One price of a plan. ``unit_price`` buys ``per`` units; a fee is a ``flat_price`` for ``months``."""

    model: Model
    currency: str
    tiers: tuple[Tier, ...]
    per: int = 1
    months: int = 1

    @property
    def interval(self) -> str:
        return next(name for name, months in INTERVALS.items() if months == self.months)

    @property
    def is_tiered(self) -> bool:
        return self.model in (Model.GRADUATED, Model.VOLUME)

    def unit_minor(self, tier: Tier) -> Decimal:
        """What Stripe multiplies by: the price of one unit, or of one package, in minor units."""
        minor = money.rate_to_minor(tier.unit_price, self.currency)
        return minor if self.model is Model.PACKAGE else EXACT.divide(minor, self.per)

    def flat_minor(self, tier: Tier) -> int:
        return money.to_minor(tier.flat_price, self.currency)


@dataclass(frozen=True)
class Step:
    """One line of the working, rounded by itself like a line of an invoice."""

    tier: int
    label: str
    quantity: int | None  # None for a flat amount
    rate: str
    exact_minor: Decimal

    @property
    def amount_minor(self) -> int:
        return money.round_minor(self.exact_minor)


@dataclass(frozen=True)
class Working:
    steps: tuple[Step, ...]

    @property
    def amount_minor(self) -> int:
        return sum(step.amount_minor for step in self.steps)


def price(rule: Rule, quantity: int, locale: str = DEFAULT_LOCALE) -> Working:
    """Price one month. A fee ignores the quantity, and a quantity of 0 still owes the first tier's flat price."""
    if rule.model is Model.FEE:
        return Working((Step(0, FEE_NAMES[rule.months], None, "", Decimal(rule.flat_minor(rule.tiers[0]))),))
    steps = []
    for index, units in _units_by_tier(rule, quantity):
        tier = rule.tiers[index]
        billed, exact = _billed(rule, tier, units)
        steps.append(Step(index, _label(rule, index, billed, locale), units, quote(rule, tier, locale), exact))
        if tier.flat_price:
            label = f"Flat fee, {tier_range(rule, index, locale).lower()}" if len(rule.tiers) > 1 else "Flat fee"
            steps.append(Step(index, label, None, "", Decimal(rule.flat_minor(tier))))
    return Working(tuple(steps))


def amount_minor(rule: Rule, quantity: int) -> int:
    """What ``price`` comes to, without the words, which take most of its time."""
    parts = [(rule.tiers[index], units) for index, units in _units_by_tier(rule, quantity)]
    return sum(money.round_minor(_billed(rule, tier, units)[1]) + rule.flat_minor(tier) for tier, units in parts)


def monthly_minor(rule: Rule, quantity: int = 0) -> int:
    """One month's share, for comparing plans whose fees have different intervals."""
    whole = amount_minor(rule, quantity)
    return whole if rule.months == 1 else money.round_minor(EXACT.divide(whole, rule.months))


def _billed(rule: Rule, tier: Tier, units: int) -> tuple[int, Decimal]:
    """How many units or packages are charged for, and their exact price."""
    billed = -(-units // rule.per) if rule.model is Model.PACKAGE else units
    return billed, EXACT.multiply(rule.unit_minor(tier), billed)


def _units_by_tier(rule: Rule, quantity: int) -> list[tuple[int, int]]:
    top = next(index for index, tier in enumerate(rule.tiers) if tier.up_to is None or quantity <= tier.up_to)
    if rule.model is not Model.GRADUATED:
        return [(top, quantity)]
    edges = [0, *(tier.up_to or 0 for tier in rule.tiers[:top]), quantity]
    return [(index, high - low) for index, (low, high) in enumerate(pairwise(edges))]


def _label(rule: Rule, index: int, billed: int, locale: str) -> str:
    if rule.model is Model.PACKAGE:
        blocks = "block" if billed == 1 else "blocks"
        return f"{money.display_quantity(billed, locale)} {blocks} of {money.display_quantity(rule.per, locale)}"
    if rule.model is Model.VOLUME and len(rule.tiers) > 1:
        return f"All units, at the rate for {tier_range(rule, index, locale).lower()}"
    return tier_range(rule, index, locale)


def tier_range(rule: Rule, index: int, locale: str = DEFAULT_LOCALE) -> str:
    """``First 100,000``, ``100,001 to 1,000,000``, ``Over 1,000,000``."""
    floor, ceiling = (rule.tiers[index - 1].up_to if index else None), rule.tiers[index].up_to
    if ceiling is None:
        if floor is None:
            return "All units"
        if rule.model is Model.VOLUME:
            return f"{money.display_quantity(floor + 1, locale)} or more"
        return f"Over {money.display_quantity(floor, locale)}"
    if floor is None:
        return f"{'First' if rule.model is Model.GRADUATED else 'Up to'} {money.display_quantity(ceiling, locale)}"
    return f"{money.display_quantity(floor + 1, locale)} to {money.display_quantity(ceiling, locale)}"


def quote(rule: Rule, tier: Tier, locale: str = DEFAULT_LOCALE) -> str:
    """A rate as people say it: ``$0.28 per 1,000``."""
    if rule.model is Model.FEE:
        return f"{money.display_rate(tier.flat_price, rule.currency, locale)} a {rule.interval}"
    if not tier.unit_price:
        return "Included"
    unit = "each" if rule.per == 1 else f"per {money.display_quantity(rule.per, locale)}"
    return f"{money.display_rate(tier.unit_price, rule.currency, locale)} {unit}"
