from billing.api.views import route
from invoices.api import commitments, credits, invoices, payments, prepayments

urlpatterns = [
    *route("invoices", invoices.Invoices.as_view(), "api-invoices"),
    *route("invoices/<uuid:invoice_id>", invoices.OneInvoice.as_view(), "api-invoice"),
    *route("invoices/<uuid:invoice_id>/pdf", invoices.InvoicePdf.as_view(), "api-invoice-pdf"),
    *route("accounts/<str:account_id>/estimate", invoices.ComingInvoice.as_view(), "api-estimate"),
    *route("accounts/<str:account_id>/commitment", commitments.AccountCommitment.as_view(), "api-commitment"),
    *route("accounts/<str:account_id>/prepaid-credit", prepayments.PrepaidCredit.as_view(), "api-prepaid"),
    *route("accounts/<str:account_id>/prepaid-credit/checkout", prepayments.CreditCheckout.as_view(), "api-buy-credit"),
    *route("payments", payments.Payments.as_view(), "api-payments"),
    *route("payments/<uuid:payment_id>", payments.OnePayment.as_view(), "api-payment"),
    *route("credits", credits.Credits.as_view(), "api-credits"),
    *route("credits/<uuid:credit_id>", credits.OneCredit.as_view(), "api-credit"),
    *route("credit-notes", credits.CreditNotes.as_view(), "api-credit-notes"),
    *route("credit-notes/<uuid:credit_note_id>", credits.OneCreditNote.as_view(), "api-credit-note"),
    *route("credit-notes/<uuid:credit_note_id>/pdf", credits.CreditNotePdf.as_view(), "api-credit-note-pdf"),
]
