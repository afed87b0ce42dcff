"""Explaining why a legacy invoice differs from Stripe's figure. No database, no clock, no Stripe."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from itertools import combinations, pairwise, product
from typing import TypeVar

from billing import pricing
from billing.pricing import Model, Rule, Tier
from billing.services.plans import PriceSpec
from core import money
from cutover import lines
from cutover.lines import Line

T = TypeVar("T")
# Among more items than this, some subset adds up to almost any amount by chance.
MOST_COMBINED = 8


class Cause(StrEnum):
    MISSING_INVOICE = "missing_invoice"
    FEE = "fee"
    CHARGE = "charge"
    TIER_BOUNDARY = "tier_boundary"
    TIER_MODE = "tier_mode"
    ROUNDING = "rounding"
    UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Bill:
    number: str
    total_minor: int
    lines: tuple[Line, ...] = ()


@dataclass(frozen=True)
class Month:
    """All that decides one account's month, under either biller."""

    currency: str
    prices: tuple[PriceSpec, ...]
    quantities: Mapping[str, int]  # by usage type
    charges: tuple[Line, ...]
    bills: tuple[Bill, ...]

    @property
    def legacy_minor(self) -> int:
        return sum(bill.total_minor for bill in self.bills)

    @property
    def legacy_lines(self) -> list[Line]:
        return [line for bill in self.bills for line in bill.lines]

    @property
    def ours_minor(self) -> int:
        return sum(line.amount_minor for line in self.our_lines())

    def working(self, price: PriceSpec) -> pricing.Working:
        return pricing.price(price.rule, self.quantities.get(price.usage_type, 0))

    def our_lines(self) -> list[Line]:
        priced = [
            Line(_describe(price, step), step.quantity, step.amount_minor)
            for price in self.prices
            for step in self.working(price).steps
        ]
        return [*priced, *self.charges]

    def show(self, minor: int) -> str:
        return money.display(minor, self.currency)


def _describe(price: PriceSpec, step: pricing.Step) -> str:
    if not price.usage_type:
        return price.description
    units = "" if step.quantity is None else f"{step.quantity:,} at {step.rate}. "
    return f"{price.description}: {units}{step.label}"


@dataclass(frozen=True)
class Explanation:
    """``prices`` is the plan that would remove the drift, if one would."""

    cause: Cause
    text: str
    prices: tuple[PriceSpec, ...] = ()


def explain(month: Month, stripe_minor: int) -> Explanation | None:
    """The first cause that accounts for the whole drift, to the minor unit. None if there is no drift."""
    drift = stripe_minor - month.legacy_minor
    if not drift:
        return None
    if not month.bills:
        return Explanation(Cause.MISSING_INVOICE, "The legacy biller has no invoice for this month.")
    for attempt in (_fee, _charge, _tier_boundary, _tier_mode, _rounding):
        if found := attempt(month, drift):
            return found
    return Explanation(Cause.UNEXPLAINED, f"No single fee, charge, tier rule or rounding gives {month.show(drift)}.")


def _subsets(items: Sequence[T]) -> Iterator[tuple[T, ...]]:
    sizes = range(1, len(items) + 1) if len(items) <= MOST_COMBINED else (1, len(items))
    for size in sizes:
        yield from combinations(items, size)


def fee_of(description: str, minor: int, currency: str) -> PriceSpec:
    return PriceSpec(description, Rule(Model.FEE, currency, (Tier(flat_price=money.to_major(minor, currency)),)))


def _fee(month: Month, drift: int) -> Explanation | None:
    fees = {
        index: month.working(price).amount_minor for index, price in enumerate(month.prices) if not price.usage_type
    }

    def with_fees(amounts: dict[int, int]) -> tuple[PriceSpec, ...]:
        return tuple(
            fee_of(price.description, amounts[index], month.currency) if index in amounts else price
            for index, price in enumerate(month.prices)
        )

    for chosen in _subsets([index for index, minor in fees.items() if minor]):
        if abs(drift) == sum(fees[index] for index in chosen):
            names = " and ".join(month.prices[index].description for index in chosen)
            verb, times = ("left out", 0) if drift > 0 else ("billed twice", 2)
            text = f"The legacy biller {verb} the fee for {names}, {month.show(abs(drift))}."
            return Explanation(Cause.FEE, text, with_fees({index: fees[index] * times for index in chosen}))
    for index, minor in fees.items():
        price = month.prices[index]
        billed = [line.amount_minor for line in month.legacy_lines if lines.is_fee(line, [price])]
        if billed and minor - sum(billed) == drift:
            text = (
                f"The legacy biller billed {month.show(sum(billed))} for {price.description}, not {month.show(minor)}."
            )
            return Explanation(Cause.FEE, text, with_fees({index: sum(billed)}) if sum(billed) >= 0 else ())
    return None


def _charge(month: Month, drift: int) -> Explanation | None:
    manual = [line for line in month.legacy_lines if lines.is_manual(line, month.prices)]
    for candidates, amount, wording in (
        (month.charges, drift, "The legacy invoice leaves out {}."),
        (manual, -drift, "The legacy invoice has {}, which no charge here matches."),
        (month.charges, -drift, "The legacy biller billed {} twice."),
    ):
        for chosen in _subsets(candidates):
            if _sum(chosen) == amount:
                names = " and ".join(f"“{line.description}” ({month.show(line.amount_minor)})" for line in chosen)
                return Explanation(Cause.CHARGE, wording.format(names))
    if manual and _sum(month.charges) - _sum(manual) == drift:
        theirs, ours = month.show(_sum(manual)), month.show(_sum(month.charges))
        return Explanation(Cause.CHARGE, f"One-off lines come to {theirs} on the legacy invoice, and {ours} here.")
    return None


def _sum(items: Sequence[Line]) -> int:
    return sum(line.amount_minor for line in items)


def _shifted(rule: Rule, by: int) -> Iterator[Rule]:
    tiers = tuple(tier if tier.up_to is None else replace(tier, up_to=tier.up_to + by) for tier in rule.tiers)
    bounds = [0, *(tier.up_to for tier in tiers if tier.up_to is not None), pricing.MAX_QUANTITY + 1]
    if all(low < high for low, high in pairwise(bounds)):
        yield replace(rule, tiers=tiers)


def _other_bounds(rule: Rule) -> list[Rule]:
    return [*_shifted(rule, 1), *_shifted(rule, -1)]


def _other_modes(rule: Rule) -> list[Rule]:
    """A bound of "under 1,000" as a volume tier is "the first 1,000" as a graduated one, so that is tried first."""
    is_volume = rule.model is Model.VOLUME
    other = replace(rule, model=Model.GRADUATED if is_volume else Model.VOLUME)
    return [*_shifted(other, 1 if is_volume else -1), other]


def _repriced(month: Month, drift: int, variants: Callable[[Rule], list[Rule]]) -> dict[PriceSpec, PriceSpec]:
    """The tiered prices to swap, and for what, so that the month costs ``drift`` less."""
    options: dict[PriceSpec, list[tuple[PriceSpec, int]]] = {}
    for price in month.prices:
        others = [replace(price, rule=rule) for rule in variants(price.rule)] if len(price.rule.tiers) > 1 else []
        savings = [(other, month.working(price).amount_minor - month.working(other).amount_minor) for other in others]
        if changing := [pair for pair in savings if pair[1]]:
            options[price] = changing
    for chosen in _subsets(list(options)):
        for swaps in product(*(options[price] for price in chosen)) if len(chosen) <= MOST_COMBINED else ():
            if sum(saving for _, saving in swaps) == drift:
                return {price: other for price, (other, _) in zip(chosen, swaps, strict=True)}
    return {}


def _tier_boundary(month: Month, drift: int) -> Explanation | None:
    if not (swaps := _repriced(month, drift, _other_bounds)):
        return None
    used = " and ".join(f"{month.quantities.get(price.usage_type, 0):,} {price.usage_type}" for price in swaps)
    text = f"The legacy biller put {used} on the other side of a tier's bound."
    return Explanation(Cause.TIER_BOUNDARY, text, tuple(swaps.get(price, price) for price in month.prices))


def _tier_mode(month: Month, drift: int) -> Explanation | None:
    if not (swaps := _repriced(month, drift, _other_modes)):
        return None
    ways = {Model.GRADUATED: "tier by tier (graduated)", Model.VOLUME: "all at one tier's rate (volume)"}
    priced = " and ".join(f"{other.usage_type} {ways[other.rule.model]}" for other in swaps.values())
    text = f"The legacy biller priced {priced}."
    return Explanation(Cause.TIER_MODE, text, tuple(swaps.get(price, price) for price in month.prices))


def _rounding(month: Month, drift: int) -> Explanation | None:
    """Rounding each line up or down reaches every total that rounding the sum does."""
    steps = [step for price in month.prices for step in month.working(price).steps]
    wanted = sum(step.amount_minor for step in steps) - drift
    if not sum(math.floor(s.exact_minor) for s in steps) <= wanted <= sum(math.ceil(s.exact_minor) for s in steps):
        return None
    exact = sum((step.exact_minor for step in steps), Decimal(_sum(month.charges)))
    shown = money.display_rate(exact.scaleb(-money.exponent(month.currency)), month.currency)
    return Explanation(Cause.ROUNDING, f"Unrounded, the month is {shown}. Stripe rounds each line half up.")
