"""Webhook intake. An event is only a hint: it asks a worker to read the object as it is now."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.utils import timezone
from djstripe.models import WebhookEventTrigger

from core import work
from core.models import Merchant

KEEP_REJECTED = 500


@dataclass(frozen=True)
class Handler:
    events: Sequence[str]
    on_hint: Callable[[int, str], None]


HANDLERS: dict[str, Handler] = {}


def register(kind: str, events: Sequence[str], on_hint: Callable[[int, str], None]) -> None:
    """Listen for events about one kind of object. ``on_hint(merchant_id, stripe_id)`` enqueues work and no more."""
    HANDLERS[kind] = Handler(events, on_hint)


def enabled_events() -> list[str]:
    return sorted({event for handler in HANDLERS.values() for event in handler.events})


def hint(merchant: Merchant, kind: str, stripe_id: str) -> None:
    if kind in HANDLERS:
        HANDLERS[kind].on_hint(merchant.pk, stripe_id)


def accept(trigger: WebhookEventTrigger, api_key: str | None = None) -> None:
    """dj-stripe calls this with each verified event, in the transaction that the request commits."""
    event: dict[str, Any] = trigger.json_body
    merchants = Merchant.objects.only("pk")
    connect_account = event.get("account")
    merchant = (
        merchants.filter(stripe_account_id=connect_account) if connect_account else merchants.filter(is_default=True)
    ).first()
    if event["livemode"] != settings.STRIPE_LIVE_MODE:
        trigger.exception = "Set aside: it is for the other of live and test mode."
    elif merchant is None:
        trigger.exception = "Set aside: no merchant has its Stripe account."
    else:
        about = event.get("data", {}).get("object", {})
        # Each item that we add to a draft echoes back, and reading the draft again would tell us nothing.
        is_echo = event.get("type") == "invoice.updated" and about.get("status") == "draft"
        # A summary of entitlements has no id, and is known by its customer.
        if (stripe_id := about.get("id") or about.get("customer")) and not is_echo:
            hint(merchant, about.get("object", ""), stripe_id)
        trigger.processed = True


@work.job("billing.prune_webhooks", "Remove rejected webhook requests", every=timedelta(hours=1))
def prune_rejected(*, merchant_id: int, now: datetime) -> None:
    """dj-stripe stores a request before it checks the signature, so anyone can add rows."""
    # A request that is still being verified looks rejected too. These rows carry real time, not our clock's.
    rejected = WebhookEventTrigger.objects.filter(valid=False, created__lt=timezone.now() - timedelta(minutes=5))
    if oldest_kept := rejected.order_by("-pk").values_list("pk", flat=True)[KEEP_REJECTED - 1 : KEEP_REJECTED]:
        rejected.filter(pk__lt=oldest_kept[0]).delete()
