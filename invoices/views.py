"""The pay link."""

import logging

import stripe
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from billing.stripe.gateway import Gateway
from core.errors import Refusal
from invoices.models import Invoice

log = logging.getLogger(__name__)


@require_safe
@never_cache
def pay(request: HttpRequest, token: str) -> HttpResponse:
    invoice = get_object_or_404(Invoice.objects.select_related("merchant").exclude(stripe_id=""), pay_token=token)
    if invoice.status == Invoice.Status.VOID:
        return _notice(request, invoice, "It has been cancelled, and there is nothing to pay.", status=410)
    try:
        url = Gateway(invoice.merchant).api.invoices.retrieve(invoice.stripe_id).hosted_invoice_url
    except (stripe.StripeError, Refusal) as error:
        log.warning("No payment page for %s: %r", invoice, error)
        url = None
    if url:
        return redirect(url)
    return _notice(
        request, invoice, "The payment page cannot be reached just now. Please try again shortly.", status=503
    )


def _notice(request: HttpRequest, invoice: Invoice, text: str, status: int) -> HttpResponse:
    context = {"merchant": invoice.merchant, "seller": invoice.seller, "heading": str(invoice), "text": text}
    return render(request, "invoices/pay_notice.html", context, status=status)
