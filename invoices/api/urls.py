from billing.api.views import route
from invoices.api import credits, invoices, payments

urlpatterns = [
    *route("invoices", invoices.Invoices.as_view(), "api-invoices"),
    *route("invoices/<uuid:invoice_id>", invoices.OneInvoice.as_view(), "api-invoice"),
    *route("invoices/<uuid:invoice_id>/pdf", invoices.InvoicePdf.as_view(), "api-invoice-pdf"),
    *route("accounts/<str:account_id>/estimate", invoices.ComingInvoice.as_view(), "api-estimate"),
    *route("payments", payments.Payments.as_view(), "api-payments"),
    *route("payments/<uuid:payment_id>", payments.OnePayment.as_view(), "api-payment"),
    *route("credits", credits.Credits.as_view(), "api-credits"),
    *route("credits/<uuid:credit_id>", credits.OneCredit.as_view(), "api-credit"),
    *route("credit-notes", credits.CreditNotes.as_view(), "api-credit-notes"),
    *route("credit-notes/<uuid:credit_note_id>", credits.OneCreditNote.as_view(), "api-credit-note"),
    *route("credit-notes/<uuid:credit_note_id>/pdf", credits.CreditNotePdf.as_view(), "api-credit-note-pdf"),
]
