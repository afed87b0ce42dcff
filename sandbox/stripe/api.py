"""Answer one API request: authentication, parameters, idempotency and injected errors."""

from dataclasses import dataclass, field
from urllib.parse import unquote

import msgspec

from sandbox.http import Request
from sandbox.stripe import accounts, params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.faults import Fault
from sandbox.stripe.render import expand, render
from sandbox.stripe.routing import Route, resolve
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

API_KEY = "sk_test_" + "MeterbookSandbox" * 2
SERVER_ERROR = {"error": {"type": "api_error", "message": "An unknown error occurred."}}


@dataclass
class Exchange:
    """A request and its answer. ``params`` is as sent: strings, with a list as a dict keyed by position."""

    method: str
    path: str
    headers: dict[str, str]
    params: Obj = field(default_factory=dict)
    status: int = 200
    reply: Obj = field(default_factory=dict)
    reply_headers: dict[str, str] = field(default_factory=dict)
    fault: Fault | None = None


def answer(tx: Tx, request: Request, fault: Fault | None) -> Exchange:
    exchange = Exchange(request.method, request.path, request.headers, fault=fault)
    try:
        exchange.params = _decode(request)
        _authenticate(tx, request)
        if fault == "429":
            exchange.reply_headers["Stripe-Rate-Limited-Reason"] = "global-rate"
            raise ApiError("Request rate limit exceeded.", status=429, code="rate_limit")
        route, object_id = resolve(request.method, request.path)
        checked = params.check(route.declared, exchange.params)
        _run_once(tx, exchange, route, unquote(object_id), checked)
    except ApiError as error:
        exchange.status, exchange.reply = error.status, error.body
    if exchange.status not in (200, 429) and request.method == "POST":
        exchange.reply_headers["Stripe-Should-Retry"] = "false"
    return exchange


def _decode(request: Request) -> Obj:
    try:
        if request.body and "json" in request.headers.get("content-type", ""):
            return msgspec.json.decode(request.body, type=dict)
        return params.decode_form(f"{request.query}&{request.body.decode()}")
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ApiError(f"Invalid request body: {error}") from error


def _authenticate(tx: Tx, request: Request) -> None:
    if request.headers.get("authorization") != f"Bearer {API_KEY}":
        raise ApiError("Invalid API Key provided.", status=401)
    tx.account = accounts.reach(tx, request.headers.get("stripe-account", tx.platform))["id"]


def _run_once(tx: Tx, exchange: Exchange, route: Route, object_id: str, checked: Obj) -> None:
    """Once a request starts to run, its key replays the outcome for a day, errors included."""
    key = exchange.headers.get("idempotency-key") if exchange.method == "POST" else None
    if key and len(key) > 255:
        raise ApiError("Idempotency keys can be at most 255 characters long.")
    asked = [exchange.path, exchange.params]
    if key and (earlier := tx.recall(f"key/{key}")):
        if earlier["asked"] != asked:
            message = (
                "Keys for idempotent requests can only be used with the same parameters they were first used with."
            )
            raise ApiError(message, type="idempotency_error")
        exchange.status, exchange.reply = earlier["status"], earlier["reply"]
        exchange.reply_headers["Idempotent-Replayed"] = "true"
        return
    if exchange.method != "GET":
        tx.request = {"id": tx.new_id("req"), "idempotency_key": key}
        exchange.reply_headers["Request-Id"] = tx.request["id"]
    if exchange.fault != "500":
        exchange.status, exchange.reply = _run(tx, exchange.path, route, object_id, checked)
    if exchange.fault in ("500", "500_after"):
        exchange.status, exchange.reply = 500, SERVER_ERROR
    if key:
        tx.remember(f"key/{key}", {"asked": asked, "status": exchange.status, "reply": exchange.reply}, DAY)


def _run(tx: Tx, path: str, route: Route, object_id: str, checked: Obj) -> tuple[int, Obj]:
    tx.db.execute("SAVEPOINT request")
    try:
        named = [tx.get(route.kind, object_id) if route.kind else object_id] if object_id else []
        result = route.handler(tx, checked, *named)
        if "object" not in result:  # Only v2 answers without one.
            return 200, result
        shown = render(tx, {"url": path} | result if result["object"] == "list" else result)
        return 200, expand(tx, shown, checked.get("expand") or [])
    except ApiError as error:
        if not error.keeps_writes:
            tx.db.execute("ROLLBACK TO request")
        return error.status, error.body
