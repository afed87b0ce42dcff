"""Changing a subscription's prices at the edge of a month.

Swapping a metered price mid-month would bill the running total twice, so new prices are always a schedule's next phase.
"""

from typing import Any

from billing.models import Subscription
from billing.stripe.gateway import OUR_ID, Gateway, our_id_of
from core.errors import Refusal


def set_next_prices(
    gateway: Gateway, row: Subscription, found: Any, price_ids: list[str], prepaid: list[dict[str, Any]]
) -> None:
    """``prepaid`` are the items that go on the next invoice alone."""
    items = found["items"].data
    schedule = _attached(gateway, row, found)
    coming = _coming_phases(schedule, found)
    if not prepaid and set(price_ids) == {item.price.id for item in items}:
        if coming:
            release(gateway, row, found)  # a change was taken back
        return
    wanted = {*price_ids, *(item["price"] for item in prepaid)}
    if coming and wanted == {item.price for item in (*coming[0]["items"], *coming[0].add_invoice_items)}:
        return

    if any(item.discounts or getattr(item, "tax_rates", None) for item in items):
        raise Refusal(
            f"An item of subscription {found.id} has its own discount or tax rate, which new prices would not keep. "
            "Move it to the whole subscription in Stripe, and retry."
        )

    # No intent row is needed: a subscription takes one schedule, and we have just seen that it has none.
    schedule = schedule or gateway.api.subscription_schedules.create({"from_subscription": found.id})
    # Whatever a phase leaves out is unset, so restate what Stripe's Dashboard may have added.
    kept: dict[str, Any] = {"proration_behavior": "none"}
    if found.discounts:
        kept["discounts"] = [{"discount": discount} for discount in found.discounts]
    if found.default_tax_rates:
        kept["default_tax_rates"] = [rate.id for rate in found.default_tax_rates]
    if found.automatic_tax.enabled:
        kept["automatic_tax"] = {"enabled": True}
    present = [
        {"price": item.price.id} | ({} if item.price.recurring.usage_type == "metered" else {"quantity": item.quantity})
        for item in items
    ]
    phases: list[dict[str, Any]] = [
        {"items": present, "start_date": schedule.current_phase.start_date, "end_date": items[0].current_period_end},
        {"items": [{"price": id_} for id_ in price_ids], "duration": {"interval": "month", "interval_count": 1}},
    ]
    if found.status == "trialing":
        phases[0]["trial_end"] = found.trial_end
    if prepaid:
        phases[1]["add_invoice_items"] = prepaid
    params = {
        "phases": [phase | kept for phase in phases],
        "proration_behavior": "none",
        "end_behavior": "release",
        "metadata": {OUR_ID: str(row.uuid)},
    }
    gateway.api.subscription_schedules.update(schedule.id, params)


def release(gateway: Gateway, row: Subscription, found: Any) -> None:
    if schedule := _attached(gateway, row, found):
        gateway.api.subscription_schedules.release(schedule.id)


def _attached(gateway: Gateway, row: Subscription, found: Any) -> Any:
    if not found.schedule:
        return None
    schedule = gateway.api.subscription_schedules.retrieve(found.schedule)
    if _coming_phases(schedule, found) and our_id_of(schedule) != str(row.uuid):
        raise Refusal(
            f"Subscription {found.id} has a change scheduled in Stripe's Dashboard ({schedule.id}). "
            "Release that schedule, make the change here, and retry."
        )
    return schedule


def _coming_phases(schedule: Any, found: Any) -> list[Any]:
    edge = found["items"].data[0].current_period_end
    return [phase for phase in schedule.phases if phase.start_date >= edge] if schedule else []
