"""Who listens for which of Stripe's events. An event is only a hint: a worker reads the object as it is now."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from djstripe.models import WebhookEventTrigger

from core.models import Merchant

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
    """List a verified event that is no merchant's."""
    WebhookEventTrigger.objects.create(
        body=json.dumps(event), headers={}, remote_ip=remote_ip, valid=True, exception=why
    )
