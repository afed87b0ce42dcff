"""News of payments that does not come as an event about their invoice."""

from datetime import datetime, timedelta
from functools import partial
from typing import Any

from django.db import transaction
from django.db.models import Q

from billing.stripe import webhooks
from billing.stripe.gateway import Gateway, every, stripe_job
from core import work
from core.models import Merchant
from invoices.models import CreditNote, Dispute, Invoice, Payment, Refund
from invoices.services import payments, prepayments, reading
from invoices.services.activity import rows

EVENTS = {
    "credit_note": ["credit_note.created", "credit_note.voided"],
    "dispute": [f"charge.dispute.{verb}" for verb in ("created", "updated", "closed", "funds_reinstated")],
    "payment_intent": ["payment_intent.processing"],  # a bank debit starts without an event about the invoice
    "refund": ["refund.created", "refund.updated", "refund.failed"],
}
MODELS: dict[str, Any] = {"credit_note": CreditNote, "dispute": Dispute, "refund": Refund}
LONGEST_FEE_WAIT = timedelta(days=1)


def listen() -> None:
    for kind, events in EVENTS.items():
        webhooks.register(kind, events, partial(_on_hint, kind))


def _on_hint(kind: str, merchant_id: int, stripe_id: str) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    work.enqueue(read_related, merchant, merchant_id=merchant_id, kind=kind, stripe_id=stripe_id)


@stripe_job("invoices.read_related", "Read a refund, dispute, credit note or bank debit from Stripe")
def read_related(*, merchant_id: int, kind: str, stripe_id: str, now: datetime) -> None:
    gateway = Gateway(Merchant.objects.get(pk=merchant_id))
    if invoice_id := _invoice_of(gateway, kind, stripe_id):
        reading.read(gateway, invoice_id, now, thorough=True)


def _invoice_of(gateway: Gateway, kind: str, stripe_id: str) -> str | None:
    """A prepayment has none, and is asked to be read by itself."""

    def known(model: Any, **match: str) -> str | None:
        matching = model.objects.filter(merchant=gateway.merchant, **match)
        return matching.values_list("invoice__stripe_id", flat=True).first()

    intent_id = stripe_id
    if kind in MODELS:
        if invoice_id := known(MODELS[kind], stripe_id=stripe_id):
            return invoice_id
        found = getattr(gateway.api, f"{kind}s").retrieve(stripe_id)
        if kind == "credit_note":
            return found.invoice
        if invoice_id := found.charge and known(Payment, stripe_id=found.charge):
            return invoice_id
        if not (intent_id := found.payment_intent):
            return None
    prepayments.read_again(Payment.objects.filter(merchant=gateway.merchant, stripe_intent_id=intent_id))
    links = every(gateway.api.invoice_payments, payment={"type": "payment_intent", "payment_intent": intent_id})
    return next((link.invoice for link in links), None)


@stripe_job(payments.READ_FEE, "Read a payment's fee from Stripe")
def read_fee(*, payment_id: int, now: datetime) -> None:
    """A charge gets its balance transaction some time after it succeeds."""
    payment = Payment.objects.select_related("merchant").get(pk=payment_id)
    if payment.balance_transaction_id:
        return
    charge = Gateway(payment.merchant).api.charges.retrieve(payment.stripe_id, {"expand": ["balance_transaction"]})
    if not charge.balance_transaction:
        raise work.Later(now + min(max(now - payment.recorded_at, payments.FEE_WAIT), LONGEST_FEE_WAIT))
    with transaction.atomic():  # so that the month is not closed between choosing it and storing it
        values = rows.settlement(payment, charge.balance_transaction.to_dict(), {})
        Payment.objects.filter(pk=payment_id, cash_posted=None).update(**values)


@work.job("invoices.sweep_payments", "Look again at pending payments, refunds and disputes", every=timedelta(days=1))
def sweep(*, merchant_id: int, now: datetime) -> None:
    """Their outcome is bound to come, so it must not depend on a webhook."""
    waiting = Q()
    for model, statuses in ((Payment, ["pending"]), (Refund, ["pending"]), (Dispute, Dispute.OPEN)):
        undecided = model.objects.filter(merchant_id=merchant_id, status__in=statuses)
        waiting |= Q(pk__in=undecided.values("invoice"))
        if model is not Payment:
            prepayments.read_again(Payment.objects.filter(pk__in=undecided.values("payment")))
    for invoice in Invoice.objects.filter(waiting):
        work.ensure(read_again, invoice, invoice_id=invoice.pk)


@stripe_job("invoices.read_again", "Read an invoice's payments from Stripe")
def read_again(*, invoice_id: int, now: datetime) -> None:
    invoice = Invoice.objects.select_related("merchant").get(pk=invoice_id)
    reading.read(Gateway(invoice.merchant), invoice.stripe_id, now, thorough=True)
