"""Meters, products and prices in Stripe."""

import hashlib
import uuid
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from billing import cycles, jobs, pricing
from billing.models import Account, Plan, Price, StripeWrite, UsageType
from billing.selectors import fees
from billing.stripe import mirror
from billing.stripe.gateway import OUR_ID, Gateway, every, ours, seconds, stripe_job
from core.periods import Period

EMPTY_PRICE = "empty price"


@stripe_job(jobs.SYNC_PLAN, "Create a plan's prices in Stripe")
def sync_plan(*, plan_id: int, now: datetime) -> None:
    plan = Plan.objects.select_related("merchant").get(pk=plan_id)
    price_ids(Gateway(plan.merchant), Price.objects.filter(version__plan=plan), now)


def price_ids(gateway: Gateway, prices: Iterable[Price], now: datetime) -> list[str]:
    """Stripe's ids for these prices, creating whatever is missing."""
    return [price.stripe_id or _create_price(gateway, price, now) for price in prices]


def recurring_ids(gateway: Gateway, prices: Sequence[Price], now: datetime) -> list[str]:
    """A subscription's items. They are all monthly, so that an invoice closes every month, whatever the fee."""
    monthly = [price for price in prices if price.months == 1]
    return price_ids(gateway, monthly, now) or [_empty_price_id(gateway, prices[0].currency, now)]


def _empty_price_id(gateway: Gateway, currency: str, now: datetime) -> str:
    """The one item of a subscription whose plan has no monthly price."""
    purpose = f"{EMPTY_PRICE} {currency}"
    if known := gateway.created_id(purpose):
        return known
    product, our_id = product_id(gateway, "Subscription", now), uuid.uuid5(gateway.link.uuid, purpose)
    params = {
        "product": product,
        "currency": currency.lower(),
        "unit_amount": 0,
        "recurring": {"interval": "month"},
        "metadata": {OUR_ID: str(our_id)},
    }
    return gateway.create_once(
        purpose,
        create=lambda options: gateway.api.prices.create(params, options),
        find=lambda: ours(every(gateway.api.prices, product=product), our_id),
        now=now,
    ).id


def empty_price_ids(merchant_id: int) -> set[str]:
    made = StripeWrite.objects.filter(merchant_id=merchant_id, purpose__startswith=EMPTY_PRICE).exclude(stripe_id="")
    return set(made.values_list("stripe_id", flat=True))


def prepaid_items(
    gateway: Gateway, account: Account, month: Period, offset: timedelta, now: datetime
) -> list[dict[str, Any]]:
    """The quarterly or annual fees that fall due in this month, as ``add_invoice_items``."""

    def edge(period: Period) -> dict[str, Any]:
        return {"type": "timestamp", "timestamp": seconds(cycles.cycle_start(period, offset))}

    due = fees.long_fees(fees.fees_due(account, month))
    return [
        {"price": id_, "period": {"start": edge(month), "end": edge(month.shift(fee.months))}}
        for fee, id_ in zip(due, price_ids(gateway, due, now), strict=True)
    ]


def _create_price(gateway: Gateway, price: Price, now: datetime) -> str:
    product = product_id(gateway, price.description, now)
    recurring: dict[str, Any] = {"interval": "month"}
    if price.usage_type:
        recurring |= {"usage_type": "metered", "meter": _meter_id(gateway, price.usage_type, now)}
    params = {
        "product": product,
        "nickname": f"{price.version}: {price.description}"[:250],
        # A longer fee is a one-time price, put on the first invoice of the months that it pays for.
        **({"recurring": recurring} if price.months == 1 else {}),
        "metadata": {OUR_ID: str(price.uuid)},
        **amounts(price.rule),
    }
    made = gateway.create_once(
        f"price {price.uuid}",
        create=lambda options: gateway.api.prices.create({**params, "expand": ["tiers"]}, options),
        find=lambda: ours(every(gateway.api.prices, product=product, expand=["data.tiers"]), price.uuid),
        now=now,
    )
    price.stripe_id = made.id
    price.save(update_fields=["stripe_id"])
    mirror.save(gateway, made)
    return price.stripe_id


def amounts(rule: pricing.Rule) -> dict[str, Any]:
    """The parameters of a Stripe price that say what it costs."""
    params: dict[str, Any] = {"currency": rule.currency.lower()}
    first = rule.tiers[0]
    if rule.model is pricing.Model.FEE:
        return params | {"unit_amount": rule.flat_minor(first)}
    if rule.is_tiered:
        tiers = [
            {"up_to": tier.up_to or "inf", "unit_amount_decimal": _unit_amount(rule, tier)}
            | ({"flat_amount": rule.flat_minor(tier)} if tier.flat_price else {})
            for tier in rule.tiers
        ]
        return params | {"billing_scheme": "tiered", "tiers_mode": rule.model.value, "tiers": tiers}
    if rule.model is pricing.Model.PACKAGE and rule.per > 1:
        params["transform_quantity"] = {"divide_by": rule.per, "round": "up"}
    return params | {"unit_amount_decimal": _unit_amount(rule, first)}


def _unit_amount(rule: pricing.Rule, tier: pricing.Tier) -> str:
    return f"{rule.unit_minor(tier).normalize(pricing.EXACT):f}"


def product_id(gateway: Gateway, name: str, now: datetime) -> str:
    """Prices with the same description share a product, which is what Stripe's reports and the books group by."""
    our_id = hashlib.sha256(f"{gateway.link.uuid} {name}".encode()).hexdigest()[:32]
    purpose = f"product {our_id}"
    if known := gateway.created_id(purpose):
        return known
    made = gateway.create_once(
        purpose,
        create=lambda options: gateway.api.products.create({"name": name, "metadata": {OUR_ID: our_id}}, options),
        find=lambda: ours(every(gateway.api.products), our_id),
        now=now,
    )
    mirror.save(gateway, made)
    return made.id


def _meter_id(gateway: Gateway, usage_type: UsageType, now: datetime) -> str:
    usage_type.refresh_from_db(fields=["stripe_meter_id"])
    if not usage_type.stripe_meter_id:
        meters = gateway.api.billing.meters
        params = {
            "display_name": f"{usage_type.name} ({usage_type.code})"[:250],
            "event_name": usage_type.event_name,
            "default_aggregation": {"formula": "last"},
        }
        usage_type.stripe_meter_id = gateway.create_once(
            f"meter {usage_type.uuid}",
            create=lambda options: meters.create(params, options),
            find=lambda: next((meter for meter in every(meters) if meter.event_name == usage_type.event_name), None),
            now=now,
        ).id
        usage_type.save(update_fields=["stripe_meter_id"])
    return usage_type.stripe_meter_id
