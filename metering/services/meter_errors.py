"""Usage that Stripe accepted and then did not count. It says so in thin events, which need their own destination."""

import uuid
from contextlib import suppress
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db import transaction
from django.urls import reverse

from billing.models import Account, UsageType
from billing.stripe import endpoint, webhooks
from billing.stripe.gateway import OUR_ID, Gateway, our_id_of, stripe_job
from core import alerts, work
from core.models import Merchant
from metering.models import ErrorDestination

EVENTS = ["v1.billing.meter.error_report_triggered", "v1.billing.meter.no_meter_found"]


def ask_to_listen(platform: Merchant, connect: bool) -> None:
    """The platform has one destination for its own account, and one for all connected accounts."""
    work.enqueue(listen, platform, merchant_id=platform.pk, connect=connect)


@stripe_job("metering.listen_for_errors", "Register for Stripe's meter errors")
def listen(*, merchant_id: int, now: datetime, connect: bool = False) -> None:
    gateway = Gateway(Merchant.objects.get(pk=merchant_id))
    service, our_id = gateway.client.v2.core.event_destinations, str(endpoint.id_of(gateway.link, connect=connect))
    url = settings.STRIPE_WEBHOOK_BASE_URL + reverse("stripe_meter_errors", args=[our_id])
    known = ErrorDestination.objects.filter(merchant_id=merchant_id, url=url).first()
    is_registered = False
    for found in list(service.list({"limit": 100}).auto_paging_iter()):
        if known and known.secret and found.id == known.stripe_id and found.status == "enabled":
            is_registered = True
        elif our_id_of(found) == our_id:
            service.delete(found.id)  # it has an old address, or its secret came only with a reply that we lost
    if is_registered:
        return
    params: Any = {
        "name": "Meterbook meter errors",
        "type": "webhook_endpoint",
        "event_payload": "thin",
        "enabled_events": EVENTS,
        "events_from": ["@accounts" if connect else "@self"],
        "webhook_endpoint": {"url": url},
        "include": ["webhook_endpoint.signing_secret"],
        "metadata": {OUR_ID: our_id},
    }
    made: Any = service.create(params)
    facts = {"url": url, "stripe_id": made.id, "secret": made.webhook_endpoint.signing_secret}
    ErrorDestination.objects.update_or_create(merchant_id=merchant_id, uuid=our_id, defaults=facts)


def accept(event: dict[str, Any], remote_ip: str) -> None:
    """A verified thin event. Its ``context`` is the connected account, if it is not the platform's own."""
    merchant, why_not = webhooks.route(event.get("context"), event["livemode"])
    if merchant:
        work.enqueue(read_report, merchant, merchant_id=merchant.pk, event_id=event["id"])
    else:
        webhooks.set_aside(event, why_not, remote_ip)


@stripe_job("metering.read_error_report", "Read a meter error report from Stripe")
def read_report(*, merchant_id: int, event_id: str, now: datetime) -> None:
    """A thin event holds only an id. The report behind it has counts, and samples of the events that failed."""
    merchant = Merchant.objects.get(pk=merchant_id)
    event = Gateway(merchant).client.v2.core.events.retrieve(event_id).to_dict()
    meter_id = (event.get("related_object") or {}).get("id")
    usage_type = UsageType.objects.filter(merchant=merchant, stripe_meter_id=meter_id or "-").first()
    if meter_id and usage_type is None:
        return  # somebody else's meter in the same Stripe account
    with transaction.atomic():
        for kind in event["data"]["reason"]["error_types"]:
            samples, count = kind["sample_errors"], kind["error_count"]
            named = sorted({str(account) for sample in samples if (account := _account_of(merchant, sample))})
            detail = [
                f"{count:,} {'event' if count == 1 else 'events'}: {kind['code'].replace('_', ' ')}.",
                *dict.fromkeys(sample["error_message"] for sample in samples),
                *([f"Among the accounts: {', '.join(named)}."] if named else []),
                "The ledger has all of the usage, and each total is sent again before its invoice is finalized.",
            ]
            alerts.raise_alert(
                about=usage_type or merchant,
                key=f"meter-error:{meter_id or 'none'}:{kind['code']}",
                severity="error",
                title=f"Stripe did not count some {usage_type.name if usage_type else 'usage: it found no meter'}",
                detail="\n".join(detail),
                now=now,
            )


def _account_of(merchant: Merchant, sample: dict[str, Any]) -> Account | None:
    """Our identifiers begin with the account's."""
    with suppress(ValueError):
        ours = uuid.UUID(sample["request"]["identifier"].partition("-")[0])
        return Account.objects.filter(merchant=merchant, uuid=ours).first()
    return None
