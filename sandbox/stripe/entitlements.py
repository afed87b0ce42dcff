"""Features, the products that carry them, and the entitlements that a customer's subscriptions give."""

from sandbox.stripe import events, params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.render import render
from sandbox.stripe.routing import PAGING, action, page, picked, route
from sandbox.stripe.store import Obj, Tx

FEATURE, ACTIVE = "entitlements.feature", "entitlements.active_entitlement"
ENTITLING = ("active", "trialing", "past_due")
EMBEDDED = 10


def _undated(tx: Tx, kind: str, prefix: str, **fields: object) -> Obj:
    return tx.save({"id": tx.new_id(prefix), "object": kind, "livemode": False, **fields})


@route(
    "POST",
    "/v1/entitlements/features",
    {"name!": params.text(80), "lookup_key!": params.text(80), "metadata": params.metadata},
)
def create_feature(tx: Tx, p: Obj) -> Obj:
    if tx.find(FEATURE, lookup_key=p["lookup_key"]):
        raise ApiError("A feature with this lookup_key already exists.", param="lookup_key")
    return _undated(tx, FEATURE, "feat_test", active=True, **params.assign({}, p, "name lookup_key"))


@route("POST", "/v1/products/{product}/features", {"entitlement_feature!": str})
def attach_feature(tx: Tx, p: Obj, product: Obj) -> Obj:
    """Those who already subscribe get it when their subscription next changes or renews."""
    feature = tx.get(FEATURE, p["entitlement_feature"], "entitlement_feature")
    return _undated(tx, "product_feature", "prodft", entitlement_feature=feature, _product=product["id"])


route("GET", "/v1/entitlements/features", PAGING)(lambda tx, p: page(tx, p, FEATURE))


@route("GET", "/v1/entitlements/active_entitlements", PAGING | {"customer!": str})
def list_active(tx: Tx, p: Obj) -> Obj:
    return page(tx, p, ACTIVE, {"_customer": picked(tx, p, "customer")["customer"]})


@action
def refresh_entitlements(tx: Tx, customer: Obj) -> None:
    products = {
        tx.get("price", item["price"])["product"]
        for subscription in tx.find("subscription", customer=customer["id"])
        if subscription["status"] in ENTITLING
        for item in subscription["_items"]
    }
    attached = [row["entitlement_feature"] for row in tx.find("product_feature") if row["_product"] in products]
    wanted = {feature["id"]: feature["lookup_key"] for feature in attached}
    held = {row["feature"]: row for row in tx.find(ACTIVE, _customer=customer["id"])}
    if wanted.keys() == held.keys():
        return
    for feature_id in held.keys() - wanted.keys():
        tx.delete(held[feature_id])
    for feature_id in sorted(wanted.keys() - held.keys()):
        _undated(tx, ACTIVE, "ent_test", feature=feature_id, lookup_key=wanted[feature_id], _customer=customer["id"])
    listed = list_active(tx, {"customer": customer["id"], "limit": EMBEDDED})
    entitlements = render(tx, listed | {"url": f"/v1/customer/{customer['id']}/entitlements"})
    summary = {
        "object": f"{ACTIVE}_summary",
        "customer": customer["id"],
        "entitlements": entitlements,
        "livemode": False,
    }
    events.announce(tx, {"object": summary}, f"{ACTIVE}_summary.updated")


def _follow(tx: Tx, subscription: Obj) -> None:
    if tx.find("product_feature"):
        tx.schedule(refresh_entitlements.__name__, subscription["customer"], tx.now)


events.FOLLOWERS["subscription"] = _follow
