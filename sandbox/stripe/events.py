"""Events, and the endpoints that are told about them."""

from collections.abc import Callable
from urllib.parse import urlsplit

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.render import render
from sandbox.stripe.routing import CREATED, PAGING, page, retrievable, route
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import END_OF_TIME, Obj, Tx

API_VERSION = "2026-05-27.dahlia"
KEPT_SECONDS = 30 * DAY
MAX_ENDPOINTS = 16
# By kind: what else happens when such an object changes.
FOLLOWERS: dict[str, Callable[[Tx, Obj], None]] = {}


def publish(tx: Tx, obj: Obj, *types: str, before: Obj | None = None) -> Obj:
    """Save the object and announce it. With ``before``, an earlier rendering, only a real change is announced."""
    tx.save(obj)
    data = {"object": render(tx, obj)}
    if before is not None:
        data["previous_attributes"] = {key: old for key, old in before.items() if data["object"].get(key) != old}
        if not data["previous_attributes"]:
            return obj
    announce(tx, data, *types)
    if follow := FOLLOWERS.get(obj["object"]):
        follow(tx, obj)
    return obj


def announce(tx: Tx, data: Obj, *types: str) -> None:
    connected = tx.account != tx.platform
    is_heard = not (connected and tx.get("account", tx.account).get("_is_disconnected"))
    with tx.acting_for(tx.platform):
        endpoints = tx.find("webhook_endpoint", status="enabled", _connect=connected) if is_heard else []
    for event_type in types:
        event = tx.new("event", "evt", type=event_type, data=data, api_version=API_VERSION, request=tx.request)
        tx.save(event | {"account": tx.account} if connected else event)
        queue_deliveries(tx, event, endpoints)


def queue_deliveries(tx: Tx, event: Obj, endpoints: list[Obj]) -> None:
    for endpoint in endpoints:
        if event["type"] in endpoint["enabled_events"] or "*" in endpoint["enabled_events"]:
            tx.db.execute(
                "INSERT INTO deliveries (event, endpoint, account, created, due) VALUES (?, ?, ?, ?, ?)",
                (event["id"], endpoint["id"], tx.account, tx.now, tx.now + tx.settings.webhook_delay_seconds),
            )


@route("GET", "/v1/events", PAGING | CREATED | {"type": str, "types": [str], "delivery_success": bool})
def list_events(tx: Tx, p: Obj) -> Obj:
    types, pattern = p.get("types") or [], p.get("type") or "*"
    if len(types) > 20 or (types and p.get("type")):
        raise ApiError("Pass either type, or up to 20 types.", param="types")

    def keep(event: Obj) -> bool:
        if "delivery_success" in p and p["delivery_success"] == bool(render(tx, event)["pending_webhooks"]):
            return False
        if types:
            return event["type"] in types
        return event["type"].startswith(pattern[:-1]) if pattern.endswith("*") else event["type"] == pattern

    first, last = p.get("created") or (0, END_OF_TIME)
    return page(tx, p | {"created": (max(first, tx.now - KEPT_SECONDS), last)}, "event", keep=keep)


@route("GET", "/v1/events/{event}")
def retrieve_event(tx: Tx, p: Obj, event: Obj) -> Obj:
    if event["created"] < tx.now - KEPT_SECONDS:
        raise ApiError(f"No such event: '{event['id']}'", status=404, code="resource_missing", param="id")
    return event


def endpoint_url(value: object, name: str) -> str:
    if not isinstance(value, str) or not value.startswith(("http://", "https://")) or not urlsplit(value).hostname:
        raise ApiError(f"Invalid URL: {value}", code="url_invalid", param=name)
    return value


ENDPOINT = {"description": str, "metadata": params.metadata}


@route(
    "POST",
    "/v1/webhook_endpoints",
    ENDPOINT | {"url!": endpoint_url, "enabled_events!": [str], "api_version": str, "connect": bool},
)
def create_endpoint(tx: Tx, p: Obj) -> Obj:
    if tx.account != tx.platform:
        message = "You are not permitted to configure webhook endpoints on a connected account."
        raise ApiError(message, status=403)
    if len(tx.find("webhook_endpoint")) >= MAX_ENDPOINTS:
        raise ApiError(f"You have reached the maximum of {MAX_ENDPOINTS} test webhook endpoints.")
    endpoint = tx.new("webhook_endpoint", "we", "api_version application description", status="enabled")
    endpoint |= {"_secret": tx.new_id("whsec"), "_connect": p.get("connect", False)}
    tx.save(params.assign(endpoint, p, "url enabled_events api_version description"))
    return endpoint | {"secret": endpoint["_secret"]}


@route(
    "POST",
    "/v1/webhook_endpoints/{webhook_endpoint}",
    ENDPOINT | {"url": endpoint_url, "enabled_events": [str], "disabled": bool},
)
def update_endpoint(tx: Tx, p: Obj, endpoint: Obj) -> Obj:
    if "disabled" in p:
        endpoint["status"] = "disabled" if p["disabled"] else "enabled"
    return tx.save(params.assign(endpoint, p, "url enabled_events description"))


route("GET", "/v1/webhook_endpoints", PAGING)(lambda tx, p: page(tx, p, "webhook_endpoint"))
route("DELETE", "/v1/webhook_endpoints/{webhook_endpoint}")(lambda tx, p, endpoint: tx.delete(endpoint))
retrievable("/v1/webhook_endpoints/{webhook_endpoint}")
