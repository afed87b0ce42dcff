"""Our webhook endpoint in Stripe."""

from django.conf import settings
from django.urls import reverse
from djstripe.models import WebhookEndpoint

from billing.models import StripeLink
from billing.stripe import webhooks
from billing.stripe.gateway import Gateway, every
from core.hooks import Hook
from core.models import Merchant

# Called once the endpoint is in place, for whoever needs a destination of another kind beside it.
ensured: Hook[[Merchant], None] = Hook()


def registered(link: StripeLink) -> WebhookEndpoint | None:
    return WebhookEndpoint.objects.filter(djstripe_uuid=link.uuid).exclude(secret="").first()


def ensure(gateway: Gateway) -> None:
    if not settings.STRIPE_WEBHOOK_BASE_URL:
        return
    endpoints, our_id = gateway.api.webhook_endpoints, str(gateway.link.uuid)
    wanted = {
        "url": settings.STRIPE_WEBHOOK_BASE_URL + reverse("stripe_webhook", args=[our_id]),
        "enabled_events": webhooks.enabled_events(),
    }
    known, current = registered(gateway.link), None
    for found in list(every(endpoints)):
        if known and found.id == known.id:
            current = found
        elif found.metadata.to_dict().get("djstripe_uuid") == our_id:
            endpoints.delete(found.id)  # its secret came only with the reply that we lost

    if current is None:
        WebhookEndpoint.objects.filter(djstripe_uuid=our_id).delete()
        # A new Stripe account may default to a later API version than the one that we read.
        fixed = {"api_version": settings.STRIPE_API_VERSION, "metadata": {"djstripe_uuid": our_id}}
        current = endpoints.create({**wanted, **fixed, "description": "Meterbook"})
    elif (current.url, sorted(current.enabled_events), current.status) != (*wanted.values(), "enabled"):
        current = endpoints.update(current.id, {**wanted, "disabled": False})
    WebhookEndpoint.sync_from_stripe_data(current, api_key=settings.STRIPE_SECRET_KEY)
    ensured(gateway.merchant)
