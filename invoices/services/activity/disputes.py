"""A dispute flags its payment, and keeps an alert open until it is decided."""

from datetime import datetime

from core import alerts, audit
from invoices.models import Dispute, Invoice, Payment
from invoices.selectors import documents
from invoices.services import notices
from invoices.services.activity import rows
from invoices.services.activity.fetching import Found

Status = Dispute.Status


def store(invoice: Invoice, found: Found, now: datetime) -> Payment | None:
    """Returns the payment if the dispute is new or has moved on."""
    payment = invoice.payments.get(stripe_id=found["charge"])
    dispute = payment.disputes.filter(stripe_id=found["id"]).first() or Dispute(
        merchant_id=invoice.merchant_id,
        account=invoice.account,
        invoice=invoice,
        payment=payment,
        stripe_id=found["id"],
        amount_minor=found["amount"],
        currency=invoice.currency,
    )
    status = found["status"].removeprefix("warning_")
    status = status if status in Status.values else Status.LOST if found["balance_transactions"] else Status.CLOSED
    if dispute.status in (Status.WON, Status.LOST) and status in Dispute.OPEN:
        return None  # a slow read that a later one has overtaken
    due_by = found["evidence_details"]["due_by"]
    values = {
        "status": status,
        "reason": rows.words(found["reason"]),
        "respond_by": rows.time(due_by) if due_by else None,
    }
    values |= rows.dated(dispute, rows.time(found["created"]), "opened_at")
    taken = next((entry for entry in found["balance_transactions"] if entry["amount"] < 0), None)
    returned = next((entry for entry in found["balance_transactions"] if entry["amount"] > 0), None)
    values |= rows.settlement(dispute, taken, values) | {"returned_minor": returned["net"] if returned else 0}
    if status not in Dispute.OPEN:
        # Only a win is dated by Stripe. A loss that we did not see happen is dated at its deadline.
        noticed = now if dispute.pk else min(now, rows.time(due_by or found["created"]))
        closed_at = rows.time(returned["created"]) if returned else noticed
        values |= rows.dated(dispute, closed_at, "closed_at", "closed_posted")
    if not rows.save(dispute, values, now):
        return None
    summary = f"{dispute}: {dispute.get_status_display().lower()}"
    audit.record(f"dispute.{status}", summary, target=invoice, actor=audit.STRIPE, now=now)
    _alert(invoice, dispute, now)
    return payment


def _alert(invoice: Invoice, dispute: Dispute, now: datetime) -> None:
    key, amount = f"dispute:{dispute.stripe_id}", documents.display(invoice, dispute.amount_minor)
    if dispute.status == Status.NEEDS_RESPONSE:
        by = f" by {documents.long_date(invoice, dispute.respond_by)}" if dispute.respond_by else ""
        title = f"{invoice.account.name} disputes {amount} of invoice {invoice.number}"
        detail = f"Reason: {dispute.reason.lower()}. Respond in Stripe's Dashboard{by}, or the money is lost."
        alerts.raise_alert(about=invoice, key=key, severity="critical", title=title, detail=detail, now=now)
        return
    alerts.resolve(merchant_id=invoice.merchant_id, key=key, now=now)
    if dispute.status == Status.LOST and notices.is_news(dispute.closed_at, now):
        title = f"The dispute of {amount} with {invoice.account.name} is lost"
        detail = f"The bank keeps the money. {invoice} stays paid, so bill it again if it is still owed."
        alerts.raise_alert(about=invoice, key=f"{key}:lost", severity="warning", title=title, detail=detail, now=now)
