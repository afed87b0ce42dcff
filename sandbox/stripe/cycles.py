"""A subscription through time: its first invoice, renewals, schedule phases and last invoice."""

from fractions import Fraction

from sandbox.stripe import discounts, drafts, lines, meters, settlement, standing
from sandbox.stripe.events import publish
from sandbox.stripe.periods import period_at
from sandbox.stripe.render import render
from sandbox.stripe.routing import action
from sandbox.stripe.settings import HOUR
from sandbox.stripe.store import Obj, Tx
from sandbox.stripe.subscription_items import add_one_time, is_metered, replace_items


def opening_lines(tx: Tx, subscription: Obj, *, prorate: bool) -> list[Obj]:
    """A fee for each period since the start, and any usage that was sent before the subscription existed."""
    if subscription["status"] == "trialing":
        return [lines.trial_line(tx, subscription, item) for item in reversed(subscription["_items"])]
    made, start = [], subscription["start_date"]
    while start <= tx.now:
        whole_start, end = period_at(subscription, start)
        part = None if start == whole_start else Fraction(end - start, end - whole_start)
        for item in reversed(subscription["_items"]):
            so_far = (start, min(end, tx.now))
            if not is_metered(item):
                if prorate or whole_start == tx.now:
                    made += lines.subscription_lines(tx, subscription, item, item["quantity"], (start, end), part)
            elif prorate and lines.usage_of(tx, subscription, item, so_far):
                made += lines.usage_lines(tx, subscription, item, so_far)
                if end > tx.now:
                    item["_billed_arrivals"] = meters.latest_arrival(tx)
        start = end
    return made


def closing_usage(tx: Tx, subscription: Obj, end: int) -> list[Obj]:
    """The usage lines of each metered item, up to ``end``. A trial's usage is free."""
    metered = filter(is_metered, reversed(subscription["_items"]))
    if subscription["status"] == "trialing":
        return [lines.trial_line(tx, subscription, item) for item in metered]
    return [line for item in metered for line in lines.usage_lines(tx, subscription, item, (item["_usage_since"], end))]


def invoice_now(tx: Tx, subscription: Obj, reason: str, own_lines: list[Obj], wait: int = HOUR) -> Obj | None:
    if invoice := drafts.subscription_draft(tx, subscription, reason, own_lines):
        standing.set_auto_advance(tx, invoice, True, wait)
        publish(tx, invoice, "invoice.created")
    tx.save(subscription)
    return invoice


def plan_next_step(tx: Tx, subscription: Obj) -> None:
    end, schedule = subscription["_period"][1], _schedule(tx, subscription)
    phase_end = schedule["current_phase"]["end_date"] if schedule else end
    due = phase_end if phase_end < end else end + tx.settings.draft_delay_seconds
    tx.schedule("advance_subscription", subscription["id"], due)


def _schedule(tx: Tx, subscription: Obj) -> Obj | None:
    return tx.get("subscription_schedule", subscription["schedule"]) if subscription["schedule"] else None


@action
def advance_subscription(tx: Tx, subscription: Obj) -> None:
    before, schedule = render(tx, subscription), _schedule(tx, subscription)
    start, end = subscription["_period"]
    moment = min(end, schedule["current_phase"]["end_date"]) if schedule else end
    ending = subscription["cancel_at_period_end"] or (not schedule and subscription["cancel_at"] == end)
    phase = None
    if schedule and schedule["current_phase"]["end_date"] == moment:
        phase = next((each for each in schedule["phases"] if each["start_date"] == moment), None)
        if phase is None and schedule["end_behavior"] == "cancel":
            schedule.update(status="completed", completed_at=moment, current_phase=None)
            publish(tx, schedule, "subscription_schedule.completed")
            ending = True
        elif phase is None:
            release(tx, schedule, subscription)
    usage = closing_usage(tx, subscription, moment)
    if ending:
        _finish(tx, subscription, usage, (start, moment))
        return
    recounts = not subscription["_repriced"]
    if moment == end:
        _start_period(subscription, period_at(subscription, end))
    if schedule and phase:
        enter_phase(tx, schedule, subscription, phase, None if moment == end else phase["proration_behavior"])
        add_one_time(tx, subscription, phase["add_invoice_items"])
        publish(tx, schedule, "subscription_schedule.updated")
    if moment == end:
        fees = [
            line
            for item in reversed(subscription["_items"])
            if not is_metered(item)
            for line in lines.subscription_lines(tx, subscription, item, item["quantity"], subscription["_period"])
        ]
        _cycle_invoice(tx, subscription, usage + fees, (start, end), recounts=recounts, advances=True)
    plan_next_step(tx, subscription)
    publish(tx, subscription, "customer.subscription.updated", before=before)


def _start_period(subscription: Obj, period: tuple[int, int]) -> None:
    subscription.update(_period=period, _repriced=False)
    if subscription["status"] == "trialing":
        subscription["status"] = "active"
    for item in subscription["_items"]:
        item.update(current_period_start=period[0], current_period_end=period[1])
        item.update(_usage_since=period[0], _billed_arrivals=0)


def _cycle_invoice(
    tx: Tx, subscription: Obj, own_lines: list[Obj], period: tuple[int, int], *, recounts: bool, advances: bool
) -> None:
    if invoice := drafts.subscription_draft(tx, subscription, "subscription_cycle", own_lines):
        invoice.update(period_start=period[0], period_end=period[1], _recounts=recounts)
        invoice["_grace_ends"] = tx.now + int(tx.settings.grace_hours * HOUR)
        standing.set_auto_advance(tx, invoice, advances, wait=0)
        publish(tx, invoice, "invoice.created")


def _finish(tx: Tx, subscription: Obj, usage: list[Obj], period: tuple[int, int]) -> None:
    standing.end(tx, subscription, period[1])
    subscription["_last_cycle"] = (usage, period)
    if delay := tx.settings.final_draft_delay_seconds:
        tx.schedule("draft_last_invoice", tx.save(subscription)["id"], tx.now + delay)
    else:
        draft_last_invoice(tx, subscription)


@action
def draft_last_invoice(tx: Tx, subscription: Obj) -> None:
    usage, period = subscription.pop("_last_cycle")
    recounts = tx.settings.recompute_final_invoice and not subscription["_repriced"]
    _cycle_invoice(tx, subscription, usage, period, recounts=recounts, advances=tx.settings.final_invoice_advances)
    tx.save(subscription)


def enter_phase(tx: Tx, schedule: Obj, subscription: Obj, phase: Obj, proration: str | None) -> None:
    """A phase states everything, so a discount or a tax rate that it leaves out comes off the subscription."""
    schedule["current_phase"] = {"start_date": phase["start_date"], "end_date": phase["end_date"]}
    names = ("price", "quantity")
    replace_items(tx, subscription, [{k: item[k] for k in names if k in item} for item in phase["items"]], proration)
    subscription["metadata"] = subscription["metadata"] | phase["metadata"]
    subscription["default_tax_rates"] = phase["default_tax_rates"]
    subscription["automatic_tax"] = phase.get("automatic_tax", subscription["automatic_tax"])
    held = {discounts.coupon_of(tx, each)["id"]: each for each in subscription["discounts"]}
    wanted = [{"discount": held[each["coupon"]]} if each["coupon"] in held else each for each in phase["discounts"]]
    subscription["discounts"] = discounts.redeem(tx, subscription, wanted, tx.now)
    subscription["collection_method"] = phase["collection_method"] or subscription["collection_method"]
    days = (phase["invoice_settings"] or {}).get("days_until_due", subscription["days_until_due"])
    by_invoice = subscription["collection_method"] == "send_invoice"
    subscription["days_until_due"] = (30 if days is None else days) if by_invoice else None


def release(tx: Tx, schedule: Obj, subscription: Obj) -> None:
    schedule.update(status="released", released_at=tx.now, released_subscription=subscription["id"])
    schedule.update(current_phase=None, subscription=None)
    subscription.update(schedule=None, cancel_at=None)
    publish(tx, schedule, "subscription_schedule.released")


@action
def expire_subscription(tx: Tx, subscription: Obj) -> None:
    unpaid = tx.find("invoice", _subscription=subscription["id"], status="open")
    if subscription["status"] == "incomplete" and not any(settlement.in_flight(tx, each) for each in unpaid):
        standing.end(tx, subscription, status="incomplete_expired")
        for invoice in unpaid:
            settlement.void(tx, invoice)
