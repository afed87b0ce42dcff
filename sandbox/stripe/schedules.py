"""Subscription schedules, made from a running subscription."""

from typing import Any

from sandbox.stripe import cycles, discounts, params, standing
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.invoices import COLLECTION_METHODS
from sandbox.stripe.periods import add_months, months_in, period_at
from sandbox.stripe.render import render
from sandbox.stripe.routing import listable, retrievable, route
from sandbox.stripe.store import Obj, Tx
from sandbox.stripe.subscription_items import ONE_TIME_ITEMS, PRORATION, add_one_time, check_one_time, check_prices
from sandbox.stripe.subscriptions import ITEM

MAX_PHASES = 10
WHOLE_PHASE = {"start": {"type": "phase_start"}, "end": {"type": "phase_end"}}


def _moment(value: Any, name: str) -> int | str:
    return "now" if value == "now" else params.check(int, value, name)


PHASE = {
    "add_invoice_items": ONE_TIME_ITEMS,
    "automatic_tax": {"enabled!": bool},
    "collection_method": COLLECTION_METHODS,
    "default_tax_rates": [str],
    "discounts": discounts.DISCOUNTS,
    "duration": {"interval!": ("month", "year"), "interval_count": params.at_least(1)},
    "end_date": _moment,
    "invoice_settings": {"days_until_due": params.at_least(0)},
    "items!": [ITEM],
    "metadata": params.metadata,
    "proration_behavior": PRORATION,
    "start_date": _moment,
    "trial_end": int,
}


def _phase(tx: Tx, subscription: Obj, sent: Obj, start: int, end: int) -> Obj:
    items = []
    for entry in sent["items"]:
        item = {"price": entry["price"], "discounts": [], "metadata": entry.get("metadata") or {}, "tax_rates": []}
        metered = tx.get("price", entry["price"])["recurring"]["meter"]
        items.append(item if metered else item | {"quantity": entry.get("quantity", 1)})
    return {
        "add_invoice_items": [
            {"discounts": [], "period": WHOLE_PHASE} | each for each in sent.get("add_invoice_items") or []
        ],
        "automatic_tax": {"enabled": False, "disabled_reason": None, "liability": None}
        | (sent.get("automatic_tax") or {}),
        "collection_method": sent.get("collection_method"),
        "currency": subscription["currency"],
        "default_tax_rates": discounts.tax_rates(tx, sent.get("default_tax_rates")),
        "discounts": [{"coupon": None, "discount": None} | each for each in sent.get("discounts") or []],
        "end_date": end,
        "invoice_settings": sent.get("invoice_settings"),
        "items": items,
        "metadata": sent.get("metadata") or {},
        "proration_behavior": sent.get("proration_behavior", "create_prorations"),
        "start_date": start,
        "trial_end": sent.get("trial_end"),
    }


@route("POST", "/v1/subscription_schedules", {"from_subscription!": str})
def create_schedule(tx: Tx, p: Obj) -> Obj:
    subscription = tx.get("subscription", p["from_subscription"], "from_subscription")
    if subscription["schedule"]:
        message = (
            f"You cannot migrate a subscription that is already attached to a schedule: `{subscription['schedule']}`."
        )
        raise ApiError(message, param="from_subscription")
    if subscription["status"] in (*standing.ENDED, "incomplete"):
        raise ApiError(
            f"You cannot migrate a subscription that is {subscription['status']}.", param="from_subscription"
        )
    start, end = subscription["_period"]
    current = {
        "items": subscription["_items"],
        "trial_end": end if subscription["status"] == "trialing" else None,
        "automatic_tax": subscription["automatic_tax"],
        "default_tax_rates": [rate["id"] for rate in subscription["default_tax_rates"]],
        "discounts": [{"discount": each} for each in subscription["discounts"]],
    }
    schedule = tx.new(
        "subscription_schedule",
        "sub_sched",
        "application canceled_at completed_at released_at released_subscription test_clock",
        billing_mode=subscription["billing_mode"],
        current_phase={"start_date": start, "end_date": end},
        customer=subscription["customer"],
        default_settings={
            "billing_cycle_anchor": "automatic",
            "collection_method": subscription["collection_method"],
            "default_payment_method": subscription["default_payment_method"],
            "invoice_settings": {"days_until_due": subscription["days_until_due"], "issuer": {"type": "self"}},
        },
        end_behavior="cancel" if subscription["cancel_at_period_end"] else "release",
        metadata={},
        phases=[_phase(tx, subscription, current, start, end)],
        status="active",
        subscription=subscription["id"],
    )
    before = render(tx, subscription)
    subscription.update(schedule=schedule["id"], cancel_at_period_end=False)
    publish(tx, schedule, "subscription_schedule.created")
    publish(tx, subscription, "customer.subscription.updated", before=before)
    return schedule


def _running_subscription(tx: Tx, schedule: Obj) -> Obj:
    if schedule["status"] != "active":
        raise ApiError(
            f"You cannot change a subscription schedule that is currently in the `{schedule['status']}` status."
        )
    return tx.get("subscription", schedule["subscription"])


@route(
    "POST",
    "/v1/subscription_schedules/{subscription_schedule}",
    {
        "phases": [PHASE],
        "proration_behavior": PRORATION,
        "end_behavior": ("cancel", "release"),
        "metadata": params.metadata,
    },
)
def update_schedule(tx: Tx, p: Obj, schedule: Obj) -> Obj:
    subscription = _running_subscription(tx, schedule)
    before, subscription_before = render(tx, schedule), render(tx, subscription)
    params.assign(schedule, p, "end_behavior")
    if p.get("phases"):
        phases = _read_phases(tx, subscription, p["phases"])
        now = min(tx.now, subscription["_period"][1] - 1)  # A renewal can run late.
        current = next((phase for phase in phases if phase["start_date"] <= now < phase["end_date"]), None)
        began = schedule["current_phase"]["start_date"]
        if current is None or began not in [phase["start_date"] for phase in phases]:
            raise ApiError("You can not modify the start date of the current phase.", param="phases")
        ended = [phase for phase in schedule["phases"] if phase["end_date"] <= began]
        if current["start_date"] not in (began, tx.now):
            raise ApiError("You can not update a phase that has already ended.", param="phases")
        if subscription["status"] == "trialing" and current["trial_end"] != subscription["trial_end"]:
            raise ApiError("That would end or move the trial, which the sandbox does not do.", param="phases")
        add_one_time(tx, subscription, current["add_invoice_items"])
        schedule["phases"] = ended + [phase for phase in phases if phase["start_date"] >= began]
        cycles.enter_phase(tx, schedule, subscription, current, p.get("proration_behavior", "create_prorations"))
    subscription["cancel_at"] = schedule["phases"][-1]["end_date"] if schedule["end_behavior"] == "cancel" else None
    publish(tx, schedule, "subscription_schedule.updated", before=before)
    cycles.plan_next_step(tx, subscription)
    publish(tx, subscription, "customer.subscription.updated", before=subscription_before)
    return schedule


def _read_phases(tx: Tx, subscription: Obj, sent_phases: list[Obj]) -> list[Obj]:
    phases: list[Obj] = []
    for sent in sent_phases:
        dates = {
            name: tx.now if sent[name] == "now" else sent[name] for name in ("start_date", "end_date") if name in sent
        }
        start = phases[-1]["end_date"] if phases else dates.get("start_date")
        if start is None:
            raise ApiError("The first phase needs a `start_date` to anchor end dates to.", param="phases")
        if dates.get("start_date", start) != start:
            raise ApiError("Each phase must start when the one before it ends.", param="phases")
        if "end_date" in dates and sent.get("duration"):
            raise ApiError("You may only specify one of these parameters: duration, end_date.", param="phases")
        months = months_in(sent["duration"]) if sent.get("duration") else subscription["_months"]
        end = dates.get("end_date") or _months_after(subscription, start, months)
        if end <= start:
            raise ApiError("A phase must end after it starts.", param="phases")
        check_prices(tx, sent["items"], subscription)
        check_one_time(tx, sent.get("add_invoice_items"), subscription["currency"])
        for entry in sent.get("discounts") or []:
            discounts.check(tx, entry, subscription["currency"])
        phases.append(_phase(tx, subscription, sent, start, end))
    if sum(phase["end_date"] > tx.now for phase in phases) > MAX_PHASES:
        raise ApiError(f"A schedule can have at most {MAX_PHASES} current or future phases.", param="phases")
    return phases


def _months_after(subscription: Obj, start: int, months: int) -> int:
    """A phase that starts on a renewal ends on one, even when the anchor's day is missing from a month."""
    if period_at(subscription, start)[0] != start or months % subscription["_months"]:
        return add_months(start, months)
    for _ in range(months // subscription["_months"]):
        start = period_at(subscription, start)[1]
    return start


@route("POST", "/v1/subscription_schedules/{subscription_schedule}/release")
def release_schedule(tx: Tx, p: Obj, schedule: Obj) -> Obj:
    subscription = _running_subscription(tx, schedule)
    before = render(tx, subscription)
    cycles.release(tx, schedule, subscription)
    cycles.plan_next_step(tx, subscription)
    publish(tx, subscription, "customer.subscription.updated", before=before)
    return schedule


listable("/v1/subscription_schedules", "subscription_schedule", {"customer": str})
retrievable("/v1/subscription_schedules/{subscription_schedule}")
