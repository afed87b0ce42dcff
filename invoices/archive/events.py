"""Stripe's events, which it keeps for 30 days."""

import json
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from django.db import transaction

from billing.stripe.gateway import Gateway, seconds
from core import alerts
from core.redaction import without_secret_fields
from invoices.archive.files import Writer, in_parts, json_lines
from invoices.archive.models import Archive

KIND = "stripe_events"
KEPT = timedelta(days=30)
# An event may be listed a little after the time that it bears.
SETTLED = timedelta(minutes=5)
EVENTS_PER_FILE = 500


def export_next_day(writer: Writer) -> bool:
    """Archive the events from where we stopped to the end of that day. Returns whether there was anything to ask."""
    archive, now = writer.archive, writer.now.replace(microsecond=0)
    merchant, stopped_at = archive.merchant, archive.events_until
    start = max(stopped_at or now - KEPT, now - KEPT)
    midnight = datetime.combine(start.astimezone(merchant.zone).date() + timedelta(days=1), time(), merchant.zone)
    end = min(midnight, now - SETTLED)
    if end <= start or merchant.hold:
        return False
    found = _events(Gateway(merchant), start, end)
    pattern = f"{KIND}/{start.astimezone(merchant.zone):%dT%H%M%S}-{{}}.jsonl"
    files = [
        writer.put(merchant.period_at(start), KIND, pattern, json_lines(part), rows=len(part))
        for part in in_parts(found, EVENTS_PER_FILE)
    ]
    progress = {"events_until": end, "events_since": archive.events_since or start}
    with transaction.atomic():
        # Of two exports at once, only one records the day.
        if Archive.objects.filter(pk=archive.pk, events_until=stopped_at).update(**progress):
            writer.add(files)
            if stopped_at and stopped_at < start:
                _note_gap(archive, stopped_at, start, now)
    archive.refresh_from_db()
    return True


def _events(gateway: Gateway, start: datetime, end: datetime) -> Iterator[dict[str, Any]]:
    """As Stripe's own JSON, less client secrets. Making the SDK's objects would take most of an export's time."""
    params: dict[str, Any] = {"limit": 100, "created": {"gte": seconds(start), "lt": seconds(end)}}
    while True:
        page = json.loads(without_secret_fields(gateway.client.raw_request("get", "/v1/events", **params).body))
        yield from page["data"]
        if not page["has_more"]:
            return
        params["starting_after"] = page["data"][-1]["id"]


def _note_gap(archive: Archive, start: datetime, end: datetime, now: datetime) -> None:
    gaps = [*archive.event_gaps, [start.isoformat(), end.isoformat()]]
    Archive.objects.filter(pk=archive.pk).update(event_gaps=gaps)
    alerts.raise_alert(
        about=archive,
        key=f"archive-gap:{seconds(start)}",
        severity="warning",
        title=f"The archive lacks Stripe's events from {start:%Y-%m-%d} to {end:%Y-%m-%d}",
        detail="No export ran for over 30 days, and Stripe has forgotten them. Our own records of that time are whole.",
        now=now,
    )
