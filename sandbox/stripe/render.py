"""Turn a stored object into what Stripe shows, and apply ``expand``."""

import hashlib
import hmac
from collections.abc import Callable
from typing import Any

from sandbox.stripe.errors import ApiError
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

EMBEDDED_LINES = 10
EXPANDABLE = set(
    """balance_transaction charge coupon credit_note customer customer_balance_transaction default_payment_method
    default_price default_source destination discount discounts failure_balance_transaction invoice latest_charge
    latest_invoice payment_intent payment_method payment_record pending_setup_intent price product refund schedule
    source subscription test_clock""".split()
)


def embedded(data: list[Obj], url: str, total: int | None = None) -> Obj:
    total = len(data) if total is None else total
    return {"object": "list", "data": data, "has_more": total > len(data), "total_count": total, "url": url}


def render(tx: Tx, obj: Obj) -> Obj:
    kind = obj["object"]
    if obj.get("_deleted") or obj.get("deleted"):
        return {"id": obj["id"], "object": kind, "deleted": True}
    shown = {name: value for name, value in obj.items() if name[0] != "_"}
    if kind == "list":
        shown["data"] = [render(tx, item) for item in obj["data"]]
    if "_lines" in obj:
        lines = [render(tx, line) for line in obj["_lines"][:EMBEDDED_LINES]]
        shown["lines"] = embedded(lines, f"/v1/{kind}s/{obj['id']}/lines", len(obj["_lines"]))
    if kind == "invoice" and obj["status_transitions"]["finalized_at"]:
        shown["hosted_invoice_url"] = _hosted_url(tx, obj)
    elif kind == "subscription":
        items = [render(tx, item) for item in obj["_items"]]
        shown["items"] = embedded(items, f"/v1/subscription_items?subscription={obj['id']}")
    elif kind == "subscription_item":
        shown["price"] = render(tx, tx.get("price", obj["price"]))
    elif kind == "balance_transaction":
        shown["status"] = "available" if obj["available_on"] <= tx.now else "pending"
    elif kind == "dispute":
        shown["balance_transactions"] = [render(tx, tx.get("balance_transaction", each)) for each in obj["_entries"]]
    elif kind == "event":
        sql = "SELECT count(*) FROM deliveries WHERE event = ?"
        shown["pending_webhooks"] = tx.db.execute(sql, (obj["id"],)).fetchone()[0]
    return shown


def link_signature(tx: Tx, claim: str) -> str:
    return hmac.new(tx.salt.encode(), claim.encode(), hashlib.sha256).hexdigest()[:20]


def _hosted_url(tx: Tx, invoice: Obj) -> str:
    """A link lapses 30 days after the due date and lasts 10 to 120 days."""
    lapses = (invoice["due_date"] or invoice["status_transitions"]["finalized_at"]) + 30 * DAY
    lapses = min(max(lapses, tx.now + 10 * DAY), tx.now + 120 * DAY)
    claim = f"{tx.account}/{invoice['id']}/{tx.now}/{lapses}"
    return f"{tx.base_url}/i/{claim}/{link_signature(tx, claim)}"


def _children(kind: str, field: str, url: str) -> Callable[[Tx, Obj], Obj]:
    return lambda tx, obj: embedded([render(tx, child) for child in tx.find(kind, **{field: obj["id"]})], url)


def _tiers(tx: Tx, price: Obj) -> Any:
    return tx.get("price", price["id"])["_tiers"]


def _currency_options(tx: Tx, price: Obj) -> Obj:
    names = ("custom_unit_amount", "tax_behavior", "unit_amount", "unit_amount_decimal")
    return {price["currency"]: {name: price[name] for name in names}}


# Fields that are absent unless expanded. None leaves the field out even then.
INCLUDABLE: dict[tuple[str, str], Callable[[Tx, Obj], Any]] = {
    ("charge", "refunds"): _children("refund", "charge", "/v1/refunds"),
    ("coupon", "applies_to"): lambda tx, obj: None,
    ("customer", "sources"): lambda tx, obj: embedded([], f"/v1/customers/{obj['id']}/sources"),
    ("customer", "subscriptions"): _children("subscription", "customer", "/v1/subscriptions"),
    ("invoice", "payments"): _children("invoice_payment", "invoice", "/v1/invoices/payments"),
    ("price", "currency_options"): _currency_options,
    ("price", "tiers"): _tiers,
}


def expand(tx: Tx, shown: Obj, paths: list[str]) -> Obj:
    for path in paths:
        if path.count(".") > 3:
            raise ApiError(f"You cannot expand more than 4 levels of a property. Property: {path}")
        shown = _expand(tx, shown, path.split("."))
    return shown


def _expand(tx: Tx, node: Any, path: list[str]) -> Any:
    """A copy of ``node`` with one path expanded. Stored objects share its nested values, so nothing is changed."""
    if isinstance(node, list):
        return [_expand(tx, item, path) for item in node]
    if isinstance(node, str) and (found := tx.lookup(node)):
        node = render(tx, found)
    if not path or not isinstance(node, dict) or node.get("deleted"):
        return node
    name = path[0]
    if include := INCLUDABLE.get((node.get("object", ""), name)):
        value = node.get(name) or include(tx, node)
        return node if value is None else node | {name: _expand(tx, value, path[1:])}
    if name not in node and name in ("payment_intent", "payment_record") and "type" in node:
        return node  # An invoice payment holds only the field of its own type.
    if name not in node and (node.get("object"), name) == ("refund", "failure_balance_transaction"):
        return node  # Only a refund that has failed has one.
    if name not in node or not (name in EXPANDABLE or isinstance(node[name], dict | list)):
        hint = f" You may want to try expanding 'data.{name}' instead." if node.get("object") == "list" else ""
        raise ApiError(f"This property cannot be expanded ({name}).{hint}")
    return node | {name: _expand(tx, node[name], path[1:])}
