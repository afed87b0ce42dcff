"""Stripe's arithmetic, written apart from the product's so that each checks the other."""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple


class PricedLine(NamedTuple):
    quantity: Decimal
    amount: int
    unit_amount: str | None  # None on the line of a tier's flat fee.
    tier: int | None = None  # Counted from 1.


def nearest(value: Fraction) -> int:
    """Round to a whole minor unit, halves away from zero."""
    rounded = math.floor(abs(value) + Fraction(1, 2))
    return rounded if value >= 0 else -rounded


def price_lines(price: Mapping[str, Any], quantity: int | Decimal) -> list[PricedLine]:
    """The invoice lines for a quantity, each rounded on its own.

    ``price`` is a Stripe price with its tiers, or the parameters that create one: ``unit_amount`` or
    ``unit_amount_decimal`` with an optional ``transform_quantity``, or ``tiers_mode`` and ``tiers``.
    """
    units = max(Decimal(quantity), Decimal(0))
    if not price.get("tiers"):
        if transform := price.get("transform_quantity"):
            packages = Fraction(units) / transform["divide_by"]
            units = Decimal(math.ceil(packages) if transform["round"] == "up" else math.floor(packages))
        return [_unit_line(price, units, None)]
    lines, floor = [], 0
    for number, tier in enumerate(price["tiers"], start=1):
        lands_here = tier["up_to"] in (None, "inf") or units <= tier["up_to"]
        if price["tiers_mode"] == "graduated":
            lines += _tier_lines(tier, (units if lands_here else Decimal(tier["up_to"])) - floor, number)
        elif lands_here:
            lines += _tier_lines(tier, units, number)
        if lands_here:
            break
        floor = tier["up_to"]
    return lines


def _tier_lines(tier: Mapping[str, Any], units: Decimal, number: int) -> list[PricedLine]:
    lines = [_unit_line(tier, units, number)]
    if (flat := _amount(tier, "flat_amount")) is not None:
        lines.append(PricedLine(Decimal(0), nearest(Fraction(flat)), None, number))
    return lines


def _unit_line(source: Mapping[str, Any], units: Decimal, tier: int | None) -> PricedLine:
    rate = _amount(source, "unit_amount") or Decimal(0)
    return PricedLine(units, nearest(Fraction(units) * Fraction(rate)), f"{rate:f}", tier)


def _amount(source: Mapping[str, Any], name: str) -> Decimal | None:
    value = source.get(f"{name}_decimal")
    value = source.get(name) if value is None else value
    return None if value is None else Decimal(value)


def share(amount: int, weights: list[int]) -> list[int]:
    """Split an amount in proportion to weights, losing nothing."""
    total, running, given, shares = sum(weights), 0, 0, []
    for weight in weights:
        running += weight
        so_far = nearest(Fraction(amount * running, total)) if total else 0
        shares.append(so_far - given)
        given = so_far
    return shares
