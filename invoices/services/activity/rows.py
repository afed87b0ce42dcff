"""Finding and saving our row for one of Stripe's objects."""

import uuid
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from billing.stripe.gateway import our_id_of
from core import alerts, audit, posting
from invoices.models.requests import REFUSED


def row_for(rows: Any, found: dict[str, Any]) -> Any:
    """The row with its id, or else the request that made it, whose reply may have been lost."""
    row = rows.filter(stripe_id=found["id"]).first()
    if row is None and (our_id := our_id_of(found)):
        with suppress(ValueError):
            row = rows.filter(stripe_id="", uuid=uuid.UUID(our_id)).first()
    return row


def belonging_to(payment: Any) -> dict[str, Any]:
    """The fields that a refund or a dispute has from its payment."""
    shared = {name: getattr(payment, name) for name in ("merchant_id", "account", "invoice", "currency")}
    return shared | {"payment": payment}


def save(row: Any, values: dict[str, Any], now: datetime) -> bool:
    """Store what differs, and return whether the row is new or has another status."""
    is_new = row.pk is None
    before, after = audit.apply_changes(row, values)
    if is_new:
        row.save()
    elif after:
        row.save(update_fields=list(after))
    if before.get("status") == REFUSED:  # an earlier attempt reached Stripe after all
        alerts.resolve(merchant_id=row.merchant_id, key=f"refused:{row.uuid}", now=now)
    return is_new or "status" in after


def dated(row: Any, at: datetime, time_field: str, month_field: str = "posted") -> dict[str, Any]:
    """When something happened and the month that it is posted in, unless the row has them: they never move."""
    if getattr(row, month_field):
        return {}
    return {time_field: at, month_field: posting.month_for(row.account.merchant, at)}


def settlement(row: Any, entry: dict[str, Any] | None, values: dict[str, Any]) -> dict[str, Any]:
    """What a balance transaction says. ``values`` are about to be saved with it, and may hold the month posted."""
    if not entry:
        return {}
    posted = row.posted or values["posted"]
    return {
        "fee_minor": entry["fee"],
        "net_minor": entry["net"],
        "settlement_currency": entry["currency"].upper(),
        "balance_transaction_id": entry["id"],
        "cash_posted": row.cash_posted or max(posted, posting.first_open_month(row.account.merchant)),
    }


def time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def words(code: str | None) -> str:
    return (code or "").replace("_", " ").capitalize()
