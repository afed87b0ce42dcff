"""The link that takes a seller to Stripe's onboarding.

Stripe's own links open once and for minutes, so the seller gets one of ours, which asks Stripe for a new one each time.
"""

import hashlib
import secrets
from datetime import datetime, timedelta

from django.conf import settings
from django.db import transaction
from django.urls import reverse

from billing.models import Onboarding
from billing.stripe.connect.linking import platform
from core import audit
from core.errors import Refusal
from core.models import Merchant

LIFE = timedelta(days=7)


@transaction.atomic
def invite(*, merchant: Merchant, actor: str, now: datetime) -> str:
    """A new address for the seller. The one before stops working."""
    if merchant.hold in (Merchant.Hold.UNCONNECTED, Merchant.Hold.DISCONNECTED) or not merchant.stripe_account_id:
        raise Refusal(f"{merchant} has no connected Stripe account to set up.")
    token = secrets.token_urlsafe(32)
    facts = {"invitation_digest": _digest(token), "invitation_expires_at": now + LIFE}
    Onboarding.objects.update_or_create(merchant=merchant, defaults=facts)
    audit.record("merchant.invited", "Made a link to Stripe's onboarding", target=merchant, actor=actor, now=now)
    return _address("connect_start", token)


def find(token: str, now: datetime) -> Onboarding | None:
    current = Onboarding.objects.select_related("merchant").filter(invitation_expires_at__gt=now)
    return current.filter(invitation_digest=_digest(token)).first()


def is_wanted(row: Onboarding) -> bool:
    """Whether Stripe is waiting for anything that the seller can give."""
    return row.merchant.hold == Merchant.Hold.ONBOARDING or bool(row.requirements_due)


def stripe_address(row: Onboarding, token: str) -> str:
    params = {
        "account": row.merchant.stripe_account_id,
        "type": "account_onboarding",
        "refresh_url": _address("connect_start", token),
        "return_url": _address("connect_return", token),
    }
    with platform() as gateway:
        link = gateway.api.account_links.create(params)
    Onboarding.objects.filter(pk=row.pk).update(read_at=None)  # what we know is about to be out of date
    return str(link.url)


def _address(route: str, token: str) -> str:
    return settings.PUBLIC_URL + reverse(route, args=[token])


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
