import json
from uuid import UUID

import stripe
from django.http import HttpRequest, HttpResponse, HttpResponseBadRequest
from django.shortcuts import get_object_or_404
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from core import bodies
from metering.models import ErrorDestination
from metering.services import meter_errors


@csrf_exempt
@require_POST
@bodies.webhook
def stripe_meter_errors(request: HttpRequest, uuid: UUID) -> HttpResponse:
    """Thin events, which dj-stripe's view does not accept."""
    destination = get_object_or_404(ErrorDestination, uuid=uuid)
    if not destination.secret:  # no key opens it, and anyone can sign with an empty one
        return HttpResponse(status=503)
    try:
        body, signature = request.body.decode(), request.headers.get("Stripe-Signature", "")
        stripe.WebhookSignature.verify_header(body, signature, destination.secret, stripe.Webhook.DEFAULT_TOLERANCE)
    except (stripe.SignatureVerificationError, UnicodeDecodeError):
        return HttpResponseBadRequest()
    event = json.loads(body)
    if event["type"] in meter_errors.EVENTS:  # Stripe also sends pings
        meter_errors.accept(event, request.META.get("REMOTE_ADDR") or "0.0.0.0")
    return HttpResponse()
