"""Webhook intake. An event is only a hint: it asks a worker to read the object as it is now."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.utils import timezone
from djstripe.models import WebhookEventTrigger

from billing.models import WebhookReceipt
from core import work
from core.models import Merchant

KEEP_REJECTED = 500
SET_ASIDE = "Set aside"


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


def route(account_id: str | None, livemode: bool) -> tuple[Merchant | None, str]:
    """The merchant that a verified event is for, or else why it is set aside. The platform's own name no account."""
    if livemode != settings.STRIPE_LIVE_MODE:
        return None, f"{SET_ASIDE}: it is for {'live' if livemode else 'test'} mode, which is not ours."
    whose = {"stripe_account_id": account_id} if account_id else {"is_default": True}
    if merchant := Merchant.objects.only("name").filter(**whose).first():
        return merchant, ""
    return None, f"{SET_ASIDE}: no merchant has the Stripe account {account_id}"[:128]


def set_aside(event: dict[str, Any], why: str, remote_ip: str) -> None:
    """List a verified event that dj-stripe did not receive beside those that it did."""
    WebhookEventTrigger.objects.create(
        body=json.dumps(event), headers={}, remote_ip=remote_ip, valid=True, exception=why
    )


def accept(trigger: WebhookEventTrigger, api_key: str | None = None) -> None:
    """dj-stripe calls this with each verified event, in the transaction that the request commits."""
    event: dict[str, Any] = trigger.json_body
    merchant, trigger.exception = route(event.get("account"), event["livemode"])
    if merchant:
        WebhookReceipt.objects.create(merchant=merchant, trigger_pk=trigger.pk)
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
