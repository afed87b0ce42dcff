from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from django.http import HttpResponse
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request

from billing.api.errors import ApiError
from billing.api.inputs import AccountPageQuery, Month
from billing.api.operations import FAILURES, found, lists, reads
from billing.api.views import KeyView
from billing.models import Scope
from core import clock, storage
from invoices.models import Invoice, InvoiceLine
from invoices.selectors.estimate import Estimate, estimate
from invoices.services import delivery

PDF_REPLIES: dict[Any, Any] = {(200, "application/pdf"): OpenApiTypes.BINARY}
PDF_REPLIES |= FAILURES


class InvoiceQuery(AccountPageQuery):
    period = Month(required=False, help_text="The month that the invoice closes.")
    status = serializers.ChoiceField(Invoice.Status.choices, required=False)
    number = serializers.CharField(required=False)


class EstimateLineSerializer(serializers.Serializer):
    kind = serializers.ChoiceField(InvoiceLine.Kind.choices)
    period = Month(help_text="The month of service.")
    description = serializers.CharField(allow_blank=True)
    usage_type = serializers.CharField(allow_null=True)
    quantity = serializers.IntegerField(allow_null=True)
    amount_minor = serializers.IntegerField()


class InvoiceLineSerializer(EstimateLineSerializer):
    description = serializers.CharField(source="__str__", allow_blank=True)
    rate = serializers.CharField(allow_blank=True)
    discount_minor = serializers.IntegerField()
    tax_minor = serializers.IntegerField()


class InvoiceSerializer(serializers.Serializer):
    id = serializers.UUIDField(source="uuid")
    number = serializers.CharField()
    account_id = serializers.CharField(source="account.code")
    is_ours = serializers.BooleanField(help_text="False for a legacy biller's invoice.")
    status = serializers.ChoiceField(Invoice.Status.choices)
    period = Month()
    issued_at = serializers.DateTimeField()
    due_at = serializers.DateTimeField(allow_null=True)
    paid_at = serializers.DateTimeField(allow_null=True)
    currency = serializers.CharField()
    subtotal_minor = serializers.IntegerField()
    discount_minor = serializers.IntegerField()
    tax_minor = serializers.IntegerField()
    total_minor = serializers.IntegerField()
    amount_due_minor = serializers.IntegerField(help_text="At issue, after the customer's balance.")
    amount_paid_minor = serializers.IntegerField()
    amount_remaining_minor = serializers.IntegerField()
    po_number = serializers.CharField(allow_blank=True)
    pay_url = serializers.CharField(allow_blank=True)
    lines = InvoiceLineSerializer(many=True)


class EstimateSerializer(serializers.Serializer):
    account_id = serializers.CharField(source="account.code")
    period = Month(help_text="The month that the invoice will close.")
    currency = serializers.CharField(allow_null=True)
    lines = EstimateLineSerializer(many=True)
    subtotal_minor = serializers.IntegerField(help_text="Before discounts, tax and the balance.")
    discount_minor = serializers.IntegerField(help_text="What the account's coupon will take off.")
    balance_minor = serializers.IntegerField(help_text="The customer's balance. Negative is credit.")


def _invoices() -> QuerySet[Invoice]:
    return Invoice.objects.select_related("account").prefetch_related("lines__usage_type")


def pdf_reply(data: bytes, filename: str) -> HttpResponse:
    headers = {"Content-Disposition": content_disposition_header(True, filename)}
    return HttpResponse(data, content_type="application/pdf", headers=headers)


class PdfView(KeyView):
    scopes = {"GET": Scope.INVOICES_READ}

    def handle_exception(self, error: Exception) -> HttpResponse:  # type: ignore[override]
        is_storage = isinstance(error, storage.FileMissing | storage.FileDamaged)
        return super().handle_exception(ApiError(503, str(error)) if is_storage else error)


class Invoices(KeyView):
    scopes = {"GET": Scope.INVOICES_READ}

    @lists("list_invoices", InvoiceSerializer, InvoiceQuery)
    def get(self) -> QuerySet[Invoice]:
        """Issued invoices, the most recently recorded first."""
        return _invoices()


class OneInvoice(KeyView):
    scopes = {"GET": Scope.INVOICES_READ}

    @reads("get_invoice", InvoiceSerializer)
    def get(self, invoice_id: UUID) -> Invoice:
        """An invoice and its lines."""
        return found(self, _invoices(), uuid=invoice_id)


class InvoicePdf(PdfView):
    @extend_schema(operation_id="get_invoice_pdf", responses=PDF_REPLIES)
    def get(self, request: Request, invoice_id: UUID) -> HttpResponse:
        """The stored PDF, which is the one that the customer is sent."""
        invoice = found(self, Invoice.objects.all(), uuid=invoice_id)
        return pdf_reply(delivery.pdf_bytes(invoice_id=invoice.pk, now=clock.now()), f"Invoice-{invoice.number}.pdf")


class ComingInvoice(KeyView):
    scopes = {"GET": Scope.INVOICES_READ}

    @reads("get_estimate", EstimateSerializer)
    def get(self, account_id: str) -> Estimate:
        """The next invoice that closes a month, as it stands now by our own pricing. Stripe is not asked."""
        return estimate(self.account(account_id), clock.now())
