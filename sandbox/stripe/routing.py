"""Where each subject registers its routes and its timed actions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError, missing
from sandbox.stripe.store import END_OF_TIME, Obj, Tx

Function = TypeVar("Function", bound=Callable[..., Any])
PAGING = {"limit": params.at_least(1), "starting_after": str, "ending_before": str}
CREATED = {"created": params.time_range}


@dataclass(frozen=True)
class Route:
    handler: Callable[..., Obj]  # Takes the transaction, the parameters, and the object that the URL names, if any.
    declared: Obj
    kind: str | None


ROUTES: dict[tuple[str, str], Route] = {}
ACTIONS: dict[str, Callable[[Tx, Obj], Any]] = {}


def route(method: str, path: str, declared: Obj | None = None) -> Callable[[Function], Function]:
    """``path`` may hold one placeholder that names a kind of object, as in ``/v1/invoices/{invoice}/pay``.

    An empty placeholder hands over the bare id.
    """
    head, _, rest = path.partition("{")
    kind, _, tail = rest.partition("}")

    def register(handler: Function) -> Function:
        common = {"expand": [str]} if path.startswith("/v1/") else {}
        ROUTES[method, f"{head}*{tail}" if rest else path] = Route(handler, common | (declared or {}), kind or None)
        return handler

    return register


def action(function: Function) -> Function:
    """Let ``Tx.schedule`` run this function, by name, on an object."""
    ACTIONS[function.__name__] = function
    return function


def resolve(method: str, path: str) -> tuple[Route, str]:
    if "*" not in path and (found := ROUTES.get((method, path))):
        return found, ""
    parts = path.split("/")
    for position, part in enumerate(parts):
        if part and (found := ROUTES.get((method, "/".join([*parts[:position], "*", *parts[position + 1 :]])))):
            return found, part
    raise ApiError(f"Unrecognized request URL ({method}: {path}).", status=404)


def retrievable(path: str) -> None:
    route("GET", path)(lambda tx, p, obj: obj)


def listable(path: str, kind: str, filters: Obj | None = None) -> None:
    """A list route whose filters each compare the field of the same name."""
    names = list(filters or {})
    route("GET", path, PAGING | CREATED | (filters or {}))(lambda tx, p: page(tx, p, kind, picked(tx, p, *names)))


def picked(tx: Tx, p: Obj, *names: str) -> Obj:
    """The filters that were sent. Stripe refuses to list under a customer that it does not know."""
    if p.get("customer") and not tx.lookup(p["customer"]):
        raise missing("customer", p["customer"], "customer")
    return {name: p[name] for name in names if p.get(name) is not None}


def page(tx: Tx, p: Obj, kind: str, equal: Obj | None = None, keep: Callable[[Obj], bool] | None = None) -> Obj:
    after, before = p.get("starting_after") or "", p.get("ending_before") or ""
    if after and before:
        raise ApiError("You may only specify one of these parameters: ending_before, starting_after.")
    found = tx.scan(kind, equal or {}, p.get("created") or (0, END_OF_TIME), after, before)
    return _cut(filter(keep, found), p)


def page_of(items: list[Obj], p: Obj) -> Obj:
    """A page of a list that lives inside another object."""
    ids = [item["id"] for item in items]
    for param in ("starting_after", "ending_before"):
        if cursor := p.get(param):
            if cursor not in ids:
                raise missing("object", cursor, param)
            position = ids.index(cursor)
            return _cut(items[position + 1 :] if param == "starting_after" else reversed(items[:position]), p)
    return _cut(items, p)


def _cut(items: Iterable[Obj], p: Obj) -> Obj:
    limit = min(p.get("limit") or 10, 100)
    data = list(islice(items, limit + 1))
    shown = data[:limit]
    return {"object": "list", "data": shown[::-1] if p.get("ending_before") else shown, "has_more": len(data) > limit}
