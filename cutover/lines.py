"""Telling what a line of a legacy invoice is for. All that it has is words, a quantity and an amount."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass

from billing.services.plans import PriceSpec

# The part of a total that the legacy tables give no line for.
NOT_ITEMISED = "Not itemised"
# Nobody types a line for this many of something: it was counted.
METERED_QUANTITY = 100
_MONTHS = {name.casefold() for name in (*calendar.month_name, *calendar.month_abbr)}


@dataclass(frozen=True)
class Line:
    description: str
    quantity: int | None
    amount_minor: int


def gist(description: str) -> str:
    """The words that stay the same from month to month: ``Retainer, March 2026`` gives ``retainer``."""
    return " ".join(word for word in re.findall(r"[^\W\d_]+", description.casefold()) if word not in _MONTHS)


def is_fee(line: Line, prices: Sequence[PriceSpec]) -> bool:
    return any(gist(line.description) == gist(price.description) for price in prices if not price.usage_type)


def is_manual(line: Line, prices: Sequence[PriceSpec]) -> bool:
    """Neither one of the plan's fees nor usage."""
    names = {gist(name) for price in prices if price.usage_type for name in (price.usage_type, price.description)}
    is_usage = (line.quantity or 0) >= METERED_QUANTITY or any(
        f" {name} " in f" {gist(line.description)} " for name in names if name
    )
    return bool(line.amount_minor) and line.description != NOT_ITEMISED and not is_usage and not is_fee(line, prices)
