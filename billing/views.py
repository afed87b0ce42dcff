from uuid import UUID

from django.http import HttpRequest, HttpResponse, HttpResponseBadRequest, HttpResponseNotFound
from django.shortcuts import get_object_or_404, render
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST, require_safe

from billing.models import Checkout
from billing.stripe import checkout, intake
from core import bodies


@csrf_exempt
@require_POST
@bodies.webhook
def stripe_webhook(request: HttpRequest, uuid: UUID) -> HttpResponse:
    if not (signature := request.META.get("HTTP_STRIPE_SIGNATURE")):
        return HttpResponseBadRequest()
    try:
        remote_ip = request.META.get("REMOTE_ADDR") or "0.0.0.0"  # a Unix socket has none
        intake.receive(endpoint=uuid, body=request.body, signature=signature, remote_ip=remote_ip)
    except intake.UnknownEndpoint:
        return HttpResponseNotFound()
    except intake.NotFromStripe:
        return HttpResponseBadRequest()
    return HttpResponse()


@require_safe
@never_cache
def checkout_done(request: HttpRequest, uuid: UUID) -> HttpResponse:
    """Where Checkout sends a customer who has nowhere else to go back to. Coming here is a hint, and proves nothing."""
    row = get_object_or_404(Checkout.objects.select_related("merchant").exclude(stripe_id=""), uuid=uuid)
    is_waiting = row.status == Checkout.Status.OPEN
    if is_waiting:
        checkout.on_event(row.merchant_id, row.stripe_id)
        heading, text = "One moment", "We are waiting for Stripe to confirm. You can close this page."
    elif row.status == Checkout.Status.COMPLETE:
        heading, text = "Thank you", checkout.PURPOSES[row.purpose].thanks
    else:
        heading, text = "This link has expired", "Nothing was charged. Ask for a new link."
    context = {"merchant": row.merchant, "heading": heading, "text": text, "is_waiting": is_waiting}
    return render(request, "billing/checkout_done.html", context)
