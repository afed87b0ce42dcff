"""The one piece of work that each unpaid invoice has. It does what is due, then waits for its next moment."""

from datetime import datetime
from typing import Any

from django.db import transaction

from billing.models import Account
from billing.stripe.gateway import stripe_job
from core import work
from dunning.models import Case
from dunning.selectors.outlook import Outlook
from dunning.services import cases, notices, pay_link
from invoices.models import Invoice, Payment
from invoices.services import delivery, reading
from invoices.services.requests import lock_invoice


@stripe_job(cases.PURSUE, "Follow up an unpaid invoice")
def pursue(*, invoice_id: int, now: datetime) -> None:
    with transaction.atomic():
        outlook = Outlook(lock_invoice(invoice_id), now)
        must_call_out = outlook.is_owed and (outlook.should_open or outlook.should_escalate or outlook.step_due)
        if not must_call_out:
            cases.update(outlook)
    if must_call_out:
        outlook = _act(outlook, now)
    if wakes_at := outlook.wakes_at:
        raise work.Later(wakes_at)


def _act(outlook: Outlook, now: datetime) -> Outlook:
    invoice_id = outlook.invoice.pk
    if outlook.should_open or outlook.should_escalate:
        # A lost webhook must not raise an alert about a paid invoice.
        outlook = Outlook(reading.refresh_now(outlook.invoice), now)
    is_prepared = bool(outlook.step_due)
    if is_prepared:
        delivery.store_pdf(invoice_id=invoice_id, now=now)
        if outlook.invoice.is_automatic and outlook.policy.offers_ach:
            pay_link.offer_ach(outlook.invoice, now)
    with transaction.atomic():
        outlook = Outlook(lock_invoice(invoice_id), now)
        if outlook.step_due and is_prepared:
            notices.write(outlook)
            outlook = Outlook(outlook.invoice, now)
        elif outlook.step_due:
            cases.look_again(outlook.invoice)
        cases.update(outlook)
    return outlook


def invoice_followed(invoice: Invoice, stripe_invoice: dict[str, Any], now: datetime) -> None:
    if not invoice.is_ours or invoice.amount_due_minor <= 0:
        return
    # Most automatic invoices are paid when we first see them, and need no work at all.
    if invoice.status == Invoice.Status.OPEN or not invoice.is_automatic or _has_case(invoice):
        cases.look_again(invoice)


def _has_case(invoice: Invoice) -> bool:
    return Case.objects.filter(invoice=invoice).exists()


def payment_changed(payment: Payment, now: datetime) -> None:
    if payment.invoice and payment.invoice.is_ours and payment.invoice.status == Invoice.Status.OPEN:
        cases.look_again(payment.invoice)


def account_changed(account: Account, changes: dict[str, Any]) -> None:
    if changes.keys() & {"reminders", "contacts"}:
        cases.look_again_at(account.invoices.all())
