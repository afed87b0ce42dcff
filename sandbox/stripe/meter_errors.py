"""Usage that was accepted and not counted is reported later, by a thin event to a v2 destination."""

from datetime import UTC, datetime
from urllib.parse import urlencode

from sandbox.stripe import params
from sandbox.stripe.events import KEPT_SECONDS, endpoint_url, queue_deliveries
from sandbox.stripe.render import render
from sandbox.stripe.routing import page, retrievable, route
from sandbox.stripe.store import Obj, Tx

DESTINATION, EVENT = "v2.core.event_destination", "v2.core.event"
V2_PAGING = {"limit": params.at_least(1), "page": str}


def _iso(timestamp: int) -> str:
    return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def report(tx: Tx, meter: Obj | None, code: str, identifier: str, count: int = 1) -> Obj:
    event_type = "v1.billing.meter.error_report_triggered" if meter else "v1.billing.meter.no_meter_found"
    thin = tx.new(EVENT, "evt_test", type=event_type, created=_iso(tx.now))
    if meter:
        thin["related_object"] = {
            "id": meter["id"],
            "type": "billing.meter",
            "url": f"/v1/billing/meters/{meter['id']}",
        }
    connected = tx.account != tx.platform
    if connected:
        thin["context"] = tx.account
    sample = {"error_message": f"The event was not counted: {code}.", "request": {"identifier": identifier}}
    data = {
        "developer_message_summary": f"There {'is 1 invalid event' if count == 1 else f'are {count} invalid events'}",
        "reason": {
            "error_count": count,
            "error_types": [{"code": code, "error_count": count, "sample_errors": [sample]}],
        },
        "validation_start": _iso(tx.now - 10),
        "validation_end": _iso(tx.now),
    }
    event = tx.save(thin | {"data": data, "_thin": thin, "_meter": meter and meter["id"]})
    source = "@accounts" if connected else "@self"
    with tx.acting_for(tx.platform):
        destinations = [found for found in tx.find(DESTINATION) if source in found["events_from"]]
    queue_deliveries(tx, event, destinations)
    return event


def _v2_list(path: str, found: Obj, data: list[Obj], p: Obj) -> Obj:
    following = urlencode({f"{k}[]" if isinstance(v, list) else k: v for k, v in p.items() if k != "page"}, doseq=True)
    next_url = f"{path}?page={data[-1]['id']}&{following}" if found["has_more"] else None
    return {"data": data, "next_page_url": next_url, "previous_page_url": None}


@route("GET", "/v2/core/events", V2_PAGING | {"object_id": str, "types": [str]})
def list_events(tx: Tx, p: Obj) -> Obj:
    query = {"limit": p.get("limit"), "starting_after": p.get("page"), "created": (tx.now - KEPT_SECONDS, tx.now)}
    equal = {"_meter": p["object_id"]} if p.get("object_id") else {}
    found = page(tx, query, EVENT, equal, lambda event: not p.get("types") or event["type"] in p["types"])
    return _v2_list("/v2/core/events", found, render(tx, found)["data"], p)


retrievable("/v2/core/events/{v2.core.event}")


def _shown(tx: Tx, destination: Obj, p: Obj) -> Obj:
    """The URL and the secret are absent unless the request includes them."""
    hidden = {"url": destination["_url"], "signing_secret": destination["_secret"]}
    asked = p.get("include") or []
    details = {name: value for name, value in hidden.items() if f"webhook_endpoint.{name}" in asked}
    return render(tx, destination) | {"webhook_endpoint": details}


@route(
    "POST",
    "/v2/core/event_destinations",
    {
        "name!": str,
        "description": str,
        "type!": ("webhook_endpoint",),
        "event_payload!": ("thin",),
        "enabled_events!": [str],
        "events_from": [("@self", "@accounts")],
        "webhook_endpoint!": {"url!": endpoint_url},
        "include": [("webhook_endpoint.signing_secret", "webhook_endpoint.url")],
        "metadata": params.metadata,
    },
)
def create_destination(tx: Tx, p: Obj) -> Obj:
    destination = tx.new(DESTINATION, "ed_test", created=_iso(tx.now), updated=_iso(tx.now), status="enabled")
    destination |= {"description": p.get("description") or "", "events_from": ["@self"]}
    destination |= {"_url": p["webhook_endpoint"]["url"], "_secret": tx.new_id("whsec")}
    params.assign(destination, p, "name type event_payload enabled_events events_from")
    return _shown(tx, tx.save(destination), p)


@route("GET", "/v2/core/event_destinations", V2_PAGING | {"include": [("webhook_endpoint.url",)]})
def list_destinations(tx: Tx, p: Obj) -> Obj:
    found = page(tx, {"limit": p.get("limit"), "starting_after": p.get("page")}, DESTINATION)
    return _v2_list("/v2/core/event_destinations", found, [_shown(tx, each, p) for each in found["data"]], p)


route("DELETE", "/v2/core/event_destinations/{v2.core.event_destination}")(
    lambda tx, p, found: {"id": tx.delete(found)["id"]}
)
