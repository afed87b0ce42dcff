"""Stripe's own figure for a month that it does not bill.

It is an invoice preview for no customer, so nothing is saved, finalized, charged or mailed, and nothing reaches the
books. A preview takes a quantity only for a licensed price, so each metered price gets a licensed twin.
"""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from billing.models import Price
from billing.stripe import catalogue
from billing.stripe.gateway import OUR_ID, Gateway, every, ours
from billing.stripe.items import SINGLE_ITEMS
from cutover.drift import Month
from cutover.lines import Line
from invoices.services.lines import price_id_of


def stripe_lines(gateway: Gateway, prices: Sequence[Price], month: Month, now: datetime) -> list[Line]:
    """They add up to Stripe's total."""
    items = [
        {"price": _twin_id(gateway, price, now), "quantity": month.quantities.get(price.usage_type.code, 0)}
        if price.usage_type
        else {"price": catalogue.price_ids(gateway, [price], now)[0], "quantity": 1}
        for price in prices
    ]
    charges = list(month.charges[:SINGLE_ITEMS])
    if rest := month.charges[SINGLE_ITEMS:]:
        charges.append(Line(f"{len(rest)} more charges", None, sum(line.amount_minor for line in rest)))
    currency = month.currency.lower()
    params: dict[str, Any] = {
        "currency": currency,
        "customer_details": {"tax_exempt": "none"},
        "subscription_details": {"items": items, "billing_mode": {"type": "flexible"}},
    }
    if charges:
        params["invoice_items"] = [
            {"amount": line.amount_minor, "currency": currency, "description": line.description} for line in charges
        ]
    preview = gateway.api.invoices.create_preview(params)
    found = every(gateway.api.invoices.line_items, preview.id) if preview.lines.has_more else preview.lines.data
    places = {item["price"]: place for place, item in enumerate(items)}
    in_order = sorted(found, key=lambda line: places.get(price_id_of(line.to_dict()), len(places)))
    lines = [Line(line.description or "Item", None, line.amount) for line in in_order]
    if rest_minor := preview.total - sum(line.amount_minor for line in lines):
        lines.append(Line("Discounts and tax", None, rest_minor))
    return lines


def _twin_id(gateway: Gateway, price: Price, now: datetime) -> str:
    our_id = uuid.uuid5(price.uuid, "licensed twin")
    if known := gateway.created_id(f"price {our_id}"):
        return known
    product = catalogue.product_id(gateway, price.description, now)
    params = {
        "product": product,
        "nickname": f"Dual run only. {price.version}: {price.description}"[:250],
        "recurring": {"interval": "month"},
        "metadata": {OUR_ID: str(our_id)},
        **catalogue.amounts(price.rule),
    }
    return gateway.create_once(
        f"price {our_id}",
        create=lambda options: gateway.api.prices.create(params, options),
        find=lambda: ours(every(gateway.api.prices, product=product), our_id),
        now=now,
    ).id
