"""dj-stripe's tables, which hold Stripe's objects as we last saw them. None of our own rows depend on them."""

import logging
from datetime import datetime
from typing import Any

from django.conf import settings
from djstripe import models

from billing.stripe.gateway import Gateway, stripe_job
from billing.stripe.transport import acting_for
from core import work
from core.models import Merchant

log = logging.getLogger(__name__)

MODELS: dict[str, Any] = {
    "customer": models.Customer,
    "invoice": models.Invoice,
    "price": models.Price,
    "product": models.Product,
    "subscription": models.Subscription,
}


def save(gateway: Gateway, found: Any) -> None:
    """Mirror a reply. Billing does not wait for the mirror: a failure here becomes work of its own."""
    if not settings.STRIPE_MIRROR:
        return
    try:
        _sync(gateway, found)
    except Exception as error:
        log.info("Could not mirror %s: %r", found.id, error)
        merchant = gateway.merchant
        work.enqueue(mirror_again, merchant, merchant_id=merchant.pk, kind=found.object, stripe_id=found.id)


def _sync(gateway: Gateway, found: Any) -> None:
    model = MODELS[found.object]
    # A sync costs dozens of queries, and most webhooks confirm what we have just mirrored.
    stored = model.objects.filter(id=found.id).values_list("stripe_data", flat=True).first()
    if stored is None or any(stored.get(name) != value for name, value in found.to_dict(for_json=True).items()):
        with acting_for(gateway.merchant.stripe_account_id):
            model.sync_from_stripe_data(found, api_key=settings.STRIPE_SECRET_KEY)


@stripe_job("billing.mirror", "Copy an object into the Stripe mirror")
def mirror_again(*, merchant_id: int, kind: str, stripe_id: str, now: datetime) -> None:
    gateway = Gateway(Merchant.objects.get(pk=merchant_id))
    account = gateway.merchant.stripe_account_id or None
    _sync(gateway, MODELS[kind](id=stripe_id).api_retrieve(api_key=settings.STRIPE_SECRET_KEY, stripe_account=account))
