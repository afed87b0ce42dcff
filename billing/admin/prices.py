"""Prices and their working, as tables."""

from collections.abc import Iterable
from typing import Any

from billing import pricing
from billing.models import Price
from core import money
from core.admin import ui

MODELS = {
    pricing.Model.FEE: ("Monthly fee", "The same amount every month, billed in advance."),
    pricing.Model.PER_UNIT: ("Per unit", "One rate for all usage."),
    pricing.Model.GRADUATED: ("Graduated", "Each tier prices only the units that fall within it."),
    pricing.Model.VOLUME: ("Volume", "The tier that the month's total reaches prices every unit."),
    pricing.Model.PACKAGE: ("Package", "Usage is rounded up to whole blocks."),
}


def price_table(prices: Iterable[Price]) -> Any:
    rows: list[tuple[Any, ...]] = []
    for price in prices:
        rule = price.rule
        kind = f"{MODELS[rule.model][0]} · {price.usage_type}" if price.usage_type else pricing.FEE_NAMES[rule.months]
        rows.append((ui.stacked(ui.strong(price), kind), "" if len(rule.tiers) > 1 else _rate(rule, rule.tiers[0])))
        if len(rule.tiers) > 1:
            rows += [(ui.indented(pricing.tier_range(rule, n)), _rate(rule, tier)) for n, tier in enumerate(rule.tiers)]
    return ui.table(["Price", ">Rate"], rows)


def _rate(rule: pricing.Rule, tier: pricing.Tier) -> str:
    flat = rule.is_tiered and tier.flat_price
    return pricing.quote(rule, tier) + (f" + {money.display_rate(flat, rule.currency)} flat" if flat else "")


def working_table(priced: Iterable[tuple[Price, pricing.Working]], total_label: str = "Total") -> Any:
    """A row for each line that an invoice would have."""
    rows: list[tuple[Any, ...]] = []
    total, currency = 0, ""
    for price, working in priced:
        total, currency = total + working.amount_minor, price.currency
        if len(working.steps) > 1:
            rows.append((ui.strong(price), "", "", ""))
        for step in working.steps:
            tier = step.label if price.rule.is_tiered or price.rule.model is pricing.Model.PACKAGE else ""
            label = ui.indented(step.label) if len(working.steps) > 1 else ui.stacked(ui.strong(price), tier)
            quantity = "" if step.quantity is None else ui.quantity(step.quantity)
            rows.append((label, quantity, step.rate, ui.amount(step.amount_minor, currency)))
    footer = (total_label, "", "", ui.amount(total, currency)) if rows else ()
    return ui.table(["Item", ">Quantity", ">Rate", ">Amount"], rows, total=footer)
