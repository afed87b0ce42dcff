"""Our webhook endpoints in Stripe: one for the platform's own account, and one for all connected accounts."""

import uuid
from datetime import datetime

from django.conf import settings
from django.urls import reverse
from djstripe.models import WebhookEndpoint

from billing.models import StripeLink
from billing.stripe import webhooks
from billing.stripe.gateway import Gateway, every, stripe_job
from core import work
from core.hooks import Hook
from core.models import Merchant

# Called once an endpoint is in place, for whoever needs a destination of another kind beside it. It is given the
# default merchant, and whether the endpoint is the connected accounts'.
ensured: Hook[[Merchant, bool], None] = Hook()


def id_of(platform: StripeLink, *, connect: bool) -> uuid.UUID:
    return uuid.uuid5(platform.uuid, "connect") if connect else platform.uuid


def registered(link: StripeLink) -> WebhookEndpoint | None:
    """The endpoint to which this merchant's events go."""
    platform = StripeLink.objects.filter(merchant__is_default=True).first()
    return _stored(id_of(platform, connect=link != platform)) if platform else None


def _stored(our_id: uuid.UUID | str) -> WebhookEndpoint | None:
    row = WebhookEndpoint.objects.filter(djstripe_uuid=our_id).first()
    return row if row and row.secret else None


def ensure(gateway: Gateway) -> None:
    if gateway.merchant.is_default:
        _ensure(gateway, connect=False)
    if Merchant.objects.exclude(stripe_account_id="").exists():
        ask_for_connect()


def ask_for_connect() -> None:
    """It is the default merchant's work, so that two sellers never make the endpoint side by side."""
    default = Merchant.default()
    work.enqueue(ensure_connect, default, merchant_id=default.pk)


@stripe_job("billing.sync_connect_endpoint", "Register for the connected accounts' webhooks")
def ensure_connect(*, merchant_id: int, now: datetime) -> None:
    _ensure(Gateway(Merchant.objects.get(pk=merchant_id)), connect=True)


def _ensure(gateway: Gateway, *, connect: bool) -> None:
    if not settings.STRIPE_WEBHOOK_BASE_URL:
        return
    endpoints, our_id = gateway.api.webhook_endpoints, str(id_of(gateway.link, connect=connect))
    wanted = {
        "url": settings.STRIPE_WEBHOOK_BASE_URL + reverse("stripe_webhook", args=[our_id]),
        "enabled_events": webhooks.enabled_events(),
    }
    known, current = _stored(our_id), None
    for found in list(every(endpoints)):
        if known and found.id == known.id:
            current = found
        elif found.metadata.to_dict().get("djstripe_uuid") == our_id:
            endpoints.delete(found.id)  # its secret came only with the reply that we lost

    if current is None:
        WebhookEndpoint.objects.filter(djstripe_uuid=our_id).delete()
        # A new Stripe account may default to a later API version than the one that we read.
        fixed = {"api_version": settings.STRIPE_API_VERSION, "metadata": {"djstripe_uuid": our_id}}
        current = endpoints.create({**wanted, **fixed, "connect": connect, "description": "Meterbook"})
    elif (current.url, sorted(current.enabled_events), current.status) != (*wanted.values(), "enabled"):
        current = endpoints.update(current.id, {**wanted, "disabled": False})
    WebhookEndpoint.sync_from_stripe_data(current, api_key=settings.STRIPE_SECRET_KEY)
    ensured(gateway.merchant, connect)
