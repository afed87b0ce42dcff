"""What a customer can download."""

from uuid import UUID

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404

from core.admin.base import download
from invoices import pdf
from invoices.models import CreditNote
from invoices.services import delivery, notices
from invoices.services.particulars import seller_of
from portal.selectors import statement, usage
from portal.views.base import Customer, account_view


@account_view
def invoice_pdf(customer: Customer, invoice: UUID) -> HttpResponse:
    row = get_object_or_404(customer.account.invoices, uuid=invoice)
    return download(delivery.pdf_bytes(invoice_id=row.pk, now=customer.now), delivery.attachment(row).filename)


@account_view
def credit_note_pdf(customer: Customer, note: int) -> HttpResponse:
    row = get_object_or_404(CreditNote, pk=note, invoice__account=customer.account, status=CreditNote.Status.ISSUED)
    return download(notices.credit_note_pdf(credit_note_id=row.pk), row.filename)


@account_view
def statement_pdf(customer: Customer, currency: str) -> HttpResponse:
    account = customer.account
    if currency not in statement.currencies(account):
        raise Http404
    document = statement.document_of(account, currency, seller_of(account.merchant), customer.now)
    return download(pdf.render(document, account.merchant.invoice_template).pdf, f"Statement-{document.number}.pdf")


@account_view
def usage_csv(customer: Customer) -> HttpResponse:
    return download(usage.as_csv(customer.account).encode(), "usage.csv")
