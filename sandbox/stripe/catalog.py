"""Products and prices."""

from decimal import Decimal
from typing import Any

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError, required
from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.routing import CREATED, PAGING, listable, page, page_of, picked, retrievable, route
from sandbox.stripe.store import Obj, Tx

PRODUCT = {"active": bool, "description": str, "unit_label": params.text(12), "metadata": params.metadata}


def take_id(tx: Tx, obj: Obj, p: Obj) -> None:
    if p.get("id") and tx.lookup(p["id"]):
        raise ApiError(f"{obj['object'].title()} already exists.", code="resource_already_exists", param="id")
    obj["id"] = p.get("id") or obj["id"]


@route("POST", "/v1/products", PRODUCT | {"name!": str, "id": str})
def create_product(tx: Tx, p: Obj) -> Obj:
    nulls = "default_price description package_dimensions shippable statement_descriptor tax_code unit_label url"
    product = tx.new("product", "prod", nulls, active=True, images=[], marketing_features=[], updated=tx.now)
    product["type"] = "service"
    take_id(tx, product, p)
    return publish(tx, params.assign(product, p, "name active description unit_label"), "product.created")


@route("POST", "/v1/products/{product}", PRODUCT | {"name": str})
def update_product(tx: Tx, p: Obj, product: Obj) -> Obj:
    before = render(tx, product)
    params.assign(product, p, "name active description unit_label")["updated"] = tx.now
    return publish(tx, product, "product.updated", before=before)


listable("/v1/products", "product", {"active": bool})
retrievable("/v1/products/{product}")
route("GET", "/v1/products/{product}/features", PAGING)(lambda tx, p, product: page_of([], p))


def _up_to(value: Any, name: str) -> int | str:
    return "inf" if value == "inf" else params.at_least(1)(value, name)


UNIT_AMOUNT = {"unit_amount": params.at_least(0), "unit_amount_decimal": Decimal}
PRICE_EDITS = {
    "active": bool,
    "nickname": str,
    "lookup_key": params.text(200),
    "transfer_lookup_key": bool,
    "tax_behavior": ("exclusive", "inclusive", "unspecified"),
    "metadata": params.metadata,
}
PRICE = {
    "currency!": params.currency,
    "product": str,
    "product_data": {"name!": str, "unit_label": params.text(12), "metadata": params.metadata},
    "billing_scheme": ("per_unit", "tiered"),
    "tiers_mode": ("graduated", "volume"),
    "tiers": [UNIT_AMOUNT | {"up_to!": _up_to, "flat_amount": params.at_least(0), "flat_amount_decimal": Decimal}],
    "transform_quantity": {"divide_by!": params.at_least(1), "round!": ("up", "down")},
    "recurring": {
        "interval!": ("month", "year"),
        "interval_count": params.at_least(1),
        "usage_type": ("licensed", "metered"),
        "meter": str,
    },
}


@route("POST", "/v1/prices", PRICE | PRICE_EDITS | UNIT_AMOUNT)
def create_price(tx: Tx, p: Obj) -> Obj:
    if bool(p.get("product")) == bool(p.get("product_data")):
        raise ApiError("You must specify either `product` or `product_data` when creating a price.")
    product = tx.get("product", p["product"], "product") if p.get("product") else create_product(tx, p["product_data"])
    price = tx.new(
        "price",
        "price",
        "custom_unit_amount lookup_key nickname tiers_mode transform_quantity",
        active=True,
        billing_scheme="per_unit",
        product=product["id"],
        recurring=_recurring(tx, p.get("recurring")),
        tax_behavior="unspecified",
        type="recurring" if p.get("recurring") else "one_time",
        _tiers=_tiers(p),
        **_amounts(p, "unit_amount"),
    )
    if not price["_tiers"] and price["unit_amount_decimal"] is None:
        raise ApiError("Prices require an `unit_amount` or `unit_amount_decimal` parameter to be set.")
    params.assign(price, p, "currency billing_scheme tiers_mode transform_quantity")
    return publish(tx, _edit_price(tx, p, price), "price.created")


def _recurring(tx: Tx, sent: Obj | None) -> Obj | None:
    if not sent:
        return None
    recurring: Obj = {"interval_count": 1, "meter": None, "usage_type": "licensed"} | sent
    if (recurring["usage_type"] == "metered") != bool(recurring["meter"]):
        raise ApiError("Metered prices, and only they, must be backed by meters.", param="recurring[meter]")
    if recurring["meter"]:
        tx.get("billing.meter", recurring["meter"], "recurring[meter]")
    return recurring


def _amounts(sent: Obj, name: str) -> Obj:
    """An amount in both of Stripe's forms. The integer is empty when the amount has a fraction."""
    if name in sent and f"{name}_decimal" in sent:
        raise ApiError(f"You may only specify one of these parameters: {name}, {name}_decimal.", param=name)
    value = sent.get(name, sent.get(f"{name}_decimal"))
    if value is None:
        return {name: None, f"{name}_decimal": None}
    whole = value == int(value)
    if value < 0 or (name == "flat_amount" and not whole):
        raise ApiError(f"Invalid {name}_decimal: {value}", param=f"{name}_decimal")
    return {
        name: int(value) if whole else None,
        f"{name}_decimal": str(int(value)) if whole else f"{value:f}".rstrip("0"),
    }


def _tiers(p: Obj) -> list[Obj] | None:
    if p.get("billing_scheme") != "tiered":
        if p.get("tiers") or p.get("tiers_mode"):
            raise ApiError("Tiers can only be used with `billing_scheme=tiered`.", param="tiers")
        return None
    for name in ("tiers", "tiers_mode", "recurring"):
        if not p.get(name):
            raise required(name)
    for name in ("transform_quantity", "unit_amount", "unit_amount_decimal"):
        if name in p:
            raise ApiError(f"`{name}` cannot be used with `billing_scheme=tiered`.", param=name)
    *bounds, last = [tier["up_to"] for tier in p["tiers"]]
    if last != "inf" or "inf" in bounds or bounds != sorted(set(bounds)):
        raise ApiError("Tiers must be in ascending order of `up_to`, and the last must be `inf`.", param="tiers")
    if any(len(tier) == 1 for tier in p["tiers"]):
        raise ApiError("Each tier needs a unit amount, a flat amount or both.", param="tiers")
    return [
        {"up_to": up_to} | _amounts(tier, "unit_amount") | _amounts(tier, "flat_amount")
        for tier, up_to in zip(p["tiers"], [*bounds, None], strict=True)
    ]


def _edit_price(tx: Tx, p: Obj, price: Obj) -> Obj:
    for holder in tx.find("price", lookup_key=p["lookup_key"]) if p.get("lookup_key") else []:
        if holder is not price:
            if not p.get("transfer_lookup_key"):
                raise ApiError(f"A price (`{holder['id']}`) already uses that lookup key.", param="lookup_key")
            holder["lookup_key"] = None
            publish(tx, holder, "price.updated")
    return params.assign(price, p, "active nickname lookup_key tax_behavior")


@route("POST", "/v1/prices/{price}", PRICE_EDITS)
def update_price(tx: Tx, p: Obj, price: Obj) -> Obj:
    before = render(tx, price)
    return publish(tx, _edit_price(tx, p, price), "price.updated", before=before)


@route("GET", "/v1/prices", PAGING | CREATED | {"product": str, "active": bool, "currency": str, "lookup_keys": [str]})
def list_prices(tx: Tx, p: Obj) -> Obj:
    equal = picked(tx, p, "product", "active", "currency")
    if not p.get("lookup_keys"):
        return page(tx, p, "price", equal)
    if len(p["lookup_keys"]) > 10:
        raise ApiError("You can specify up to 10 lookup_keys.", param="lookup_keys")
    keys = dict.fromkeys(p["lookup_keys"])
    return page_of([price for key in keys for price in tx.find("price", lookup_key=key, **equal)], p)


retrievable("/v1/prices/{price}")
