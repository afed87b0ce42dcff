"""Our copy of Stripe's objects against Stripe, which wins.

An event carries its object as it then was. Where the latest one agrees with our row nothing more is read, so a quiet
hour costs one call.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone
from djstripe.models import WebhookEventTrigger

from billing.models import Account, Draft, Subscription
from billing.stripe import webhooks
from billing.stripe.gateway import every, moment, seconds
from billing.stripe.subscriptions import ENDED
from core import money
from invoices.models import Invoice
from invoices.services import copies, reading
from reconciliation.kinds import Area
from reconciliation.services.findings import Checked, Context, Finding, counted, row_link, stripe_link

Snapshot = dict[str, Any]

EVENTS_KEPT = timedelta(days=29)  # Stripe keeps 30 days
# A change this recent is repaired without being counted: its webhook may still be on its way.
IN_FLIGHT = timedelta(minutes=5)
SWEEP_EVERY = timedelta(hours=23)
SWEEP_REACH = timedelta(days=7)


@dataclass(frozen=True)
class Subject:
    """One kind of Stripe object. ``compare`` finds how our row differs from a snapshot, if it does."""

    service: str
    compare: Callable[[Context, Snapshot], Finding | None]


def check(context: Context) -> Checked:
    progress, now = context.progress, context.now
    since = progress.events_read_at or _first_account_at(context)
    is_gap = now - since > EVENTS_KEPT
    events = [event.to_dict() for event in every(context.gateway.api.events, created={"gte": seconds(since)})]
    is_sweep = is_gap or progress.swept_at is None or now - progress.swept_at > SWEEP_EVERY

    snapshots: dict[str, Snapshot] = {}
    for event in events:  # the newest comes first
        if (about := event["data"]["object"]).get("object") in SUBJECTS and about.get("id"):
            snapshots.setdefault(about["id"], about)
    for found in _listed(context, everything=is_gap) if is_sweep else ():
        snapshots[found.id] = found.to_dict()
    for row in context.unresolved(Area.MIRROR):
        kind, stripe_id = row.key.split(":")
        snapshots[stripe_id] = {"object": kind, "id": stripe_id}

    in_flight = {event["data"]["object"].get("id") for event in events if event["created"] > seconds(now - IN_FLIGHT)}
    findings = [finding for snapshot in snapshots.values() if (finding := _examine(context, snapshot))]
    replayed = _replay(context, events, since)
    context.advance(events_read_at=now - IN_FLIGHT, swept_at=now if is_sweep else progress.swept_at)
    how = "listed everything, since Stripe's events do not reach back to the last run" if is_gap else ""
    summary = (
        f"{counted(len(events), 'event')} read, {replayed:,} replayed, {counted(len(snapshots), 'object')} compared"
    )
    return Checked(
        "; ".join(filter(None, [summary, how])) if events or snapshots else "Nothing has changed since the last run",
        [finding for finding in findings if _id_of(finding.key) not in in_flight],
        covers=lambda row: _id_of(row.key) not in in_flight,
    )


def _id_of(key: str) -> str:
    return key.split(":")[1]


def _first_account_at(context: Context) -> datetime:
    accounts = Account.objects.filter(merchant=context.merchant).order_by("created_at")
    return accounts.values_list("created_at", flat=True).first() or context.now - IN_FLIGHT


def _listed(context: Context, *, everything: bool) -> Iterator[Any]:
    """Once a day, what is recent or unsettled is compared whether or not an event told of it."""
    api = context.gateway.api
    recent = {} if everything else {"created": {"gte": seconds(context.now - SWEEP_REACH)}}
    yield from every(api.subscriptions, **({"status": "all"} if everything else {}))
    if not everything:
        yield from every(api.invoices, status="open")
    for kind, subject in SUBJECTS.items():
        if kind != "subscription":
            yield from every(getattr(api, subject.service), **recent)
    if everything:
        for account in Account.objects.filter(merchant=context.merchant).exclude(stripe_customer_id=""):
            webhooks.hint(context.merchant, "customer", account.stripe_customer_id)


def _examine(context: Context, snapshot: Snapshot) -> Finding | None:
    kind, subject = snapshot["object"], SUBJECTS[snapshot["object"]]
    try:
        if subject.compare(context, snapshot) is None:
            return None
    except KeyError:
        pass  # only an id, or an event in the shape of another API version
    service = getattr(context.gateway.api, subject.service)
    found = service.retrieve(snapshot["id"], {"expand": reading.EXPAND} if kind == "invoice" else {})
    finding = subject.compare(context, found.to_dict())
    if finding and kind == "invoice":
        _repair_invoice(context, found, finding)
    elif finding:
        webhooks.hint(context.merchant, kind, found.id)  # its own job makes the repair, and the next run sees it
    return finding


def _repair_invoice(context: Context, found: Any, finding: Finding) -> None:
    try:
        reading.absorb(context.gateway, found, context.now)
    except (copies.DoesNotAddUp, ValueError) as error:
        finding.particular_cause = f"It could not be copied: {error}"
        webhooks.hint(context.merchant, "invoice", found.id)
        return
    finding.is_repaired = _compare_invoice(context, found.to_dict()) is None
    finding.links = [*map(row_link, _copies(context, found.id)), stripe_link(found.id)]


def _replay(context: Context, events: list[Snapshot], since: datetime) -> int:
    """Do for each event that never reached us what its webhook would have done."""
    wanted = set(webhooks.enabled_events())
    # These rows carry real time, which is not always our clock's.
    stored_since = timezone.now() - (context.now - since) - timedelta(hours=1)
    bodies = WebhookEventTrigger.objects.filter(valid=True, processed=True, created__gte=stored_since)
    arrived = {json.loads(body).get("id") for body in bodies.values_list("body", flat=True).iterator()}
    missed = [event["data"]["object"] for event in events if event["type"] in wanted and event["id"] not in arrived]
    for kind, stripe_id in dict.fromkeys((about["object"], about["id"]) for about in missed if about.get("id")):
        # A copy that we hold has just been compared, and a draft that we know is being watched.
        is_seen = kind == "invoice" and (
            _copies(context, stripe_id).exists()
            or Draft.objects.filter(merchant=context.merchant, stripe_id=stripe_id).exists()
        )
        if not is_seen:
            webhooks.hint(context.merchant, kind, stripe_id)
    return len(missed)


def _copies(context: Context, stripe_id: str) -> Any:
    return Invoice.objects.filter(merchant=context.merchant, stripe_id=stripe_id)


def _compare_invoice(context: Context, theirs: Snapshot) -> Finding | None:
    accounts = Account.objects.filter(merchant=context.merchant, stripe_customer_id=theirs["customer"] or "-")
    ours = _copies(context, theirs["id"]).select_related("account").first()
    account = ours.account if ours else accounts.first()
    if account is None or theirs["status"] == "draft":
        return None

    def state(status: str, paid: int, remaining: int) -> str:
        paid_text, owed_text = (money.display(minor, theirs["currency"].upper()) for minor in (paid, remaining))
        return f"{status.capitalize()}, {paid_text} paid" + ("" if status in copies.FINAL else f", {owed_text} owed")

    expected = state(theirs["status"], theirs["amount_paid"], theirs["amount_remaining"])
    actual = state(ours.status, ours.amount_paid_minor, ours.amount_remaining_minor) if ours else "No copy"
    if expected == actual:
        return None
    return Finding(
        "mirror_invoice",
        f"invoice:{theirs['id']}",
        f"Invoice {theirs['number']} of {account}",
        account_id=account.pk,
        expected_text=expected,
        actual_text=actual,
        links=[stripe_link(theirs["id"])],
    )


def _compare_subscription(context: Context, theirs: Snapshot) -> Finding | None:
    rows = Subscription.objects.filter(merchant=context.merchant, stripe_id=theirs["id"], ended_at=None)
    ours = rows.select_related("account").first()
    if ours is None:
        return None

    def state(status: str, method: str, ends_at: datetime | None, cancels: bool) -> str:
        words = [status, method, f"{'ends' if cancels else 'renews'} {ends_at:%Y-%m-%d %H:%M} UTC" if ends_at else ""]
        return ", ".join(filter(None, words)).replace("_", " ")

    ends_at = moment(theirs["items"]["data"][0]["current_period_end"])
    expected = state(theirs["status"], theirs["collection_method"], ends_at, theirs["cancel_at_period_end"])
    actual = state(ours.status, ours.collection_method, ours.current_ends_at, ours.cancels_at_period_end)
    if expected == actual and theirs["status"] not in ENDED:
        return None
    return Finding(
        "mirror_subscription",
        f"subscription:{theirs['id']}",
        str(ours),
        account_id=ours.account_id,
        expected_text=expected,
        actual_text=actual,
        links=[stripe_link(theirs["id"])],
    )


SUBJECTS = {
    "invoice": Subject("invoices", _compare_invoice),
    "subscription": Subject("subscriptions", _compare_subscription),
}
