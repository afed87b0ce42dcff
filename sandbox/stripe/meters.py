"""Meters, the usage sent to them, and its totals."""

import re
from decimal import Decimal

from sandbox.stripe import meter_errors, params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import PAGING, page, page_of, picked, retrievable, route
from sandbox.stripe.settings import DAY, HOUR
from sandbox.stripe.store import Obj, Tx

METER = {
    "display_name!": params.text(250),
    "event_name!": params.text(100),
    "default_aggregation!": {"formula!": ("count", "last", "sum")},
    "customer_mapping": {"event_payload_key!": str, "type!": ("by_id",)},
    "value_settings": {"event_payload_key!": str},
}


@route("POST", "/v1/billing/meters", METER)
def create_meter(tx: Tx, p: Obj) -> Obj:
    if tx.find("billing.meter", event_name=p["event_name"]):
        raise ApiError(f"An active meter already exists with event_name '{p['event_name']}'.", param="event_name")
    meter = tx.new(
        "billing.meter",
        "mtr_test",
        "event_time_window",
        customer_mapping=p.get("customer_mapping") or {"event_payload_key": "stripe_customer_id", "type": "by_id"},
        default_aggregation=p["default_aggregation"],
        display_name=p["display_name"],
        event_name=p["event_name"],
        status="active",
        status_transitions={"deactivated_at": None},
        updated=tx.now,
        value_settings=p.get("value_settings") or {"event_payload_key": "value"},
    )
    return publish(tx, meter, "billing.meter.created")


@route("GET", "/v1/billing/meters", PAGING | {"status": ("active", "inactive")})
def list_meters(tx: Tx, p: Obj) -> Obj:
    return page(tx, p, "billing.meter", picked(tx, p, "status"))


retrievable("/v1/billing/meters/{billing.meter}")


@route(
    "POST",
    "/v1/billing/meter_events",
    {"event_name!": params.text(100), "payload!": params.metadata, "identifier": params.text(100), "timestamp": int},
)
def create_meter_event(tx: Tx, p: Obj) -> Obj:
    identifier, timestamp = p.get("identifier") or tx.new_id("mev"), p.get("timestamp", tx.now)
    if timestamp > tx.now + 300:
        raise ApiError("The event timestamp cannot be more than 5 minutes in the future.", param="timestamp")
    if timestamp < tx.now - 35 * DAY:
        raise ApiError("The event timestamp cannot be more than 35 days in the past.", param="timestamp")
    if tx.recall(f"meter_event/{identifier}"):
        raise ApiError(f"An event already exists with identifier {identifier}.")
    tx.remember(f"meter_event/{identifier}", True, DAY)
    meter = next(iter(tx.find("billing.meter", event_name=p["event_name"])), None)
    # An event that cannot be counted still gets its 200.
    if problem := _count(tx, meter, p["payload"], timestamp) if meter else "no_meter":
        meter_errors.report(tx, meter, problem, identifier)
    return {
        "object": "billing.meter_event",
        "created": tx.now,
        "event_name": p["event_name"],
        "identifier": identifier,
        "livemode": False,
        "payload": p["payload"],
        "timestamp": timestamp,
    }


def _count(tx: Tx, meter: Obj, payload: Obj, timestamp: int) -> str | None:
    """Record the usage, or give the code of what is wrong with it."""
    customer_id = payload.get(meter["customer_mapping"]["event_payload_key"])
    counts = meter["default_aggregation"]["formula"] == "count"
    value = "1" if counts else payload.get(meter["value_settings"]["event_payload_key"], "")
    if not customer_id:
        return "meter_event_no_customer_defined"
    if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
        return "meter_event_invalid_value"
    if len(Decimal(value).as_tuple().digits) > 15:
        raise ApiError("The value can have at most 15 significant digits.", param="payload[value]")
    customer = tx.lookup(customer_id)
    if not customer or customer["object"] != "customer" or customer.get("_deleted"):
        return "meter_event_customer_not_found"
    sql = "INSERT INTO usage (customer, meter, timestamp, value) VALUES (?, ?, ?, ?)"
    tx.db.execute(sql, (customer_id, meter["id"], timestamp, value))
    return None


def latest_arrival(tx: Tx) -> int:
    return tx.db.execute("SELECT coalesce(max(seq), 0) FROM usage").fetchone()[0]


def total(tx: Tx, meter_id: str, customer_id: str, start: int, end: int, arrived_after: int = 0) -> Decimal | None:
    """The usage stamped in [start, end), or None when there is none."""
    order = "timestamp, seq" if tx.settings.last_by == "timestamp" else "seq"
    rows = tx.db.execute(
        "SELECT value FROM usage INDEXED BY usage_window "
        f"WHERE customer = ? AND meter = ? AND timestamp >= ? AND timestamp < ? AND seq > ? ORDER BY {order}",
        (customer_id, meter_id, start, end, arrived_after),
    ).fetchall()
    if not rows:
        return None
    if tx.get("billing.meter", meter_id)["default_aggregation"]["formula"] == "last":
        return Decimal(rows[-1][0])
    return sum((Decimal(value) for (value,) in rows), Decimal(0))


@route(
    "GET",
    "/v1/billing/meters/{billing.meter}/event_summaries",
    PAGING | {"customer!": str, "start_time!": int, "end_time!": int, "value_grouping_window": ("day", "hour")},
)
def list_summaries(tx: Tx, p: Obj, meter: Obj) -> Obj:
    customer = tx.get("customer", p["customer"], "customer")
    window = p.get("value_grouping_window")
    start, end, unit = p["start_time"], p["end_time"], {"day": DAY, "hour": HOUR, None: 60}[window]
    if start % unit or end % unit or start >= end:
        raise ApiError(f"start_time must precede end_time, and both must be aligned to the {window or 'minute'}.")
    step = unit if window else end - start
    summaries = [
        {
            "id": f"mtrusg_{customer['id'][4:]}{since}",
            "object": "billing.meter_event_summary",
            "aggregated_value": float(value or 0),
            "start_time": since,
            "end_time": since + step,
            "livemode": False,
            "meter": meter["id"],
        }
        for since in reversed(range(start, end, step))
        if (value := total(tx, meter["id"], customer["id"], since, since + step)) is not None or not window
    ]
    return page_of(summaries, p)
