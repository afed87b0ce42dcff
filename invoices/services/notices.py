"""What the customer gets about money: a credit note with its PDF, and a receipt. Each goes once."""

from datetime import datetime, timedelta
from typing import Any

from babel.dates import format_date
from django.db import transaction

from core import mail, money, storage, work
from core.models import Email, Merchant
from invoices import pdf
from invoices.models import CreditNote, Payment
from invoices.selectors import credit_documents, documents
from invoices.services import delivery

CREDIT_NOTE_KIND, RECEIPT_KIND = "credit_note", "receipt"
NEWS_FOR = timedelta(days=7)


def is_news(at: datetime | None, now: datetime) -> bool:
    """What we first hear of long after it happened is history: it is stored, and nobody is told."""
    return at is not None and now - at <= NEWS_FOR


def consider_receipt(payment: Payment, now: datetime) -> None:
    invoice = payment.invoice
    is_due = payment.status == Payment.Status.SUCCEEDED and (payment.requested_by or is_news(payment.paid_at, now))
    if is_due and (invoice is None or invoice.is_ours) and payment.merchant.sends_receipts:
        work.enqueue(send_receipt, payment, payment_id=payment.pk)


@work.job("invoices.send_receipt", "Queue a receipt")
def send_receipt(*, payment_id: int, now: datetime) -> None:
    payment = Payment.objects.select_related("invoice", "account", "merchant").get(pk=payment_id)
    invoice = payment.invoice
    assert payment.paid_at
    if invoice:
        owed, paid_on = invoice.amount_remaining_minor, documents.long_date(invoice, payment.paid_at)
        state = f"has {documents.display(invoice, owed)} left to pay" if owed else "is paid in full"
        paid_for, outcome = f"invoice {invoice.number}", f"Invoice {invoice.number} {state}."
        figure = documents.display(invoice, payment.amount_minor)
    else:
        paid_on = long_date(payment.merchant, payment.paid_at)
        paid_for, outcome = "your prepayment", "It is held as credit, and will be taken off your coming invoices."
        figure = money.display(payment.amount_minor, payment.currency, payment.merchant.locale)
    context = {
        "label": "Receipt",
        "heading": "Thank you for your payment",
        "message": f"We have received your payment. {outcome}",
        "figure_label": "Amount paid",
        "figure": figure,
        "facts": [
            *([("Invoice", invoice.number)] if invoice else []),
            ("Paid on", paid_on),
            ("Method", ", ".join(filter(None, [payment.get_method_display(), payment.reference]))),
            ("Account", payment.account.code),
        ],
    }
    _queue(payment, RECEIPT_KIND, f"Receipt for {paid_for}", context, [], now)


def long_date(merchant: Merchant, at: datetime) -> str:
    return format_date(at.astimezone(merchant.zone).date(), "long", locale=merchant.locale)


def consider_credit_note(note: CreditNote) -> None:
    # Stripe's Dashboard offers to email the credit notes that are made there, so we do not.
    if note.status == CreditNote.Status.ISSUED and note.requested_by:
        work.enqueue(deliver_credit_note, note, credit_note_id=note.pk)


@work.job("invoices.deliver_credit_note", "Make a credit note's PDF and queue the email")
def deliver_credit_note(*, credit_note_id: int, now: datetime) -> None:
    note = store_pdf(credit_note_id=credit_note_id)
    invoice = note.invoice
    if not invoice.is_ours:
        return
    assert note.issued_at
    context = {
        "label": f"Credit note {note.number}",
        "heading": f"A credit on invoice {invoice.number}",
        "message": f"The credit note is attached as a PDF. {credit_documents.outcome(note)}",
        "figure_label": "Total credit",
        "figure": documents.display(invoice, note.total_minor),
        "facts": [
            ("Reason", note.reason),
            ("Issued", documents.long_date(invoice, note.issued_at)),
            ("Account", note.account.code),
        ],
    }
    files = [mail.Attachment(note.filename, note.pdf_name, note.pdf_sha256)]
    _queue(note, CREDIT_NOTE_KIND, f"Credit note {note.number}", context, files, now)


def store_pdf(*, credit_note_id: int) -> CreditNote:
    notes = CreditNote.objects.select_related("invoice", "account", "merchant").filter(pk=credit_note_id)
    note = notes.get()
    if note.pdf_name:
        return note
    rendered = pdf.render(credit_documents.document_of(note), note.merchant.invoice_template)
    name = storage.name_for(note.merchant, f"{storage.safe_segment(note.account.code)}/{note.uuid}.pdf")
    stored = delivery.put_document(name, rendered.pdf)
    notes.filter(pdf_name="").update(pdf_name=stored.name, pdf_sha256=stored.sha256)
    return notes.get()


def credit_note_pdf(*, credit_note_id: int) -> bytes:
    note = store_pdf(credit_note_id=credit_note_id)
    return storage.read(note.pdf_name, note.pdf_sha256)


def reason_not_to_send(email: Email, now: datetime) -> str | None:
    is_void = CreditNote.objects.filter(pk=email.about_id, status=CreditNote.Status.VOID).exists()
    return "The credit note was voided before this went out." if is_void else None


@transaction.atomic
def _queue(
    row: Payment | CreditNote,
    kind: str,
    what: str,
    context: dict[str, Any],
    files: list[mail.Attachment],
    now: datetime,
) -> None:
    seller = row.invoice.seller["name"] if row.invoice else row.merchant.name
    text, html = mail.render("mail/notice", context, row.merchant)
    mail.queue(
        about=row,
        key=f"{kind}:{row.uuid}",
        kind=kind,
        to=row.account.emails,
        subject=f"{what} from {seller}",
        text=text,
        html=html,
        attachments=files,
        now=now,
    )
