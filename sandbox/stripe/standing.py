"""A subscription's status, which follows its invoices, and its end."""

from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.store import Obj, Tx

ENDED = ("canceled", "incomplete_expired")


def follow_invoice(tx: Tx, invoice: Obj, *, in_arrears: bool) -> None:
    """Any unpaid invoice makes a subscription past due, and settling its latest one makes it active."""
    if not invoice["_subscription"]:
        return
    subscription = tx.get("subscription", invoice["_subscription"])
    status = subscription["status"]
    if in_arrears and status == "active":
        status = "past_due"
    elif not in_arrears and status in ("past_due", "incomplete"):
        latest = next(each for each in tx.scan("invoice", {"_subscription": subscription["id"]}) if each["number"])
        status = "active" if latest["id"] == invoice["id"] else status
    if status != subscription["status"]:
        before = render(tx, subscription)
        subscription["status"] = status
        if subscription["_announced"]:
            publish(tx, subscription, "customer.subscription.updated", before=before)
        tx.save(subscription)


def end(tx: Tx, subscription: Obj, ended_at: int | None = None, status: str = "canceled") -> None:
    """End a subscription. Its invoices stop advancing: drafts stay drafts and open ones are not retried."""
    subscription |= {"status": status, "ended_at": ended_at or tx.now}
    subscription["canceled_at"] = subscription["canceled_at"] or tx.now
    subscription["cancellation_details"] = {"comment": None, "feedback": None, "reason": "cancellation_requested"}
    tx.schedule("advance_subscription", subscription["id"], None)
    if subscription["schedule"]:
        schedule = tx.get("subscription_schedule", subscription["schedule"])
        if schedule["status"] == "active":
            schedule |= {"status": "canceled", "canceled_at": tx.now, "current_phase": None}
            publish(tx, schedule, "subscription_schedule.canceled")
    for invoice in tx.find("invoice", _subscription=subscription["id"], auto_advance=True):
        before = render(tx, invoice)
        set_auto_advance(tx, invoice, False)
        publish(tx, invoice, "invoice.updated", before=before)
    publish(tx, subscription, "customer.subscription.deleted")


def set_auto_advance(tx: Tx, invoice: Obj, on: bool, wait: int = 3600) -> None:
    """Start or stop automatic finalization and collection. Stripe takes the next step after ``wait`` seconds."""
    invoice["auto_advance"] = on
    draft = invoice["status"] == "draft"
    due = max(tx.now + wait, invoice["_grace_ends"] if draft else 0) if on else None
    invoice["automatically_finalizes_at"] = due if draft else None
    invoice["next_payment_attempt"] = due if invoice["collection_method"] == "charge_automatically" else None
    tx.schedule("finalize_automatically", invoice["id"], invoice["automatically_finalizes_at"])
    tx.schedule("collect_automatically", invoice["id"], None if draft else invoice["next_payment_attempt"])
