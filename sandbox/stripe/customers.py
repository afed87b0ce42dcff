"""Customers."""

from sandbox.stripe import customer_balance, params, payment_methods, standing
from sandbox.stripe.errors import ApiError, missing
from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.routing import listable, retrievable, route
from sandbox.stripe.store import Obj, Tx

CUSTOM_FIELDS = [{"name!": params.text(40), "value!": params.text(140)}]
CUSTOMER = {
    "address": params.ADDRESS,
    "balance": int,
    "description": str,
    "email": params.text(512),
    "invoice_prefix": str,
    "invoice_settings": {"default_payment_method": str, "footer": str, "custom_fields": CUSTOM_FIELDS},
    "metadata": params.metadata,
    "name": params.text(256),
    "phone": params.text(20),
    "preferred_locales": [str],
    "tax_exempt": ("exempt", "none", "reverse"),
}


def blank_customer(tx: Tx) -> Obj:
    customer = tx.new(
        "customer",
        "cus",
        "address currency default_source description discount email name phone shipping test_clock",
        balance=0,
        delinquent=False,
        invoice_settings=dict.fromkeys(["custom_fields", "default_payment_method", "footer", "rendering_options"]),
        next_invoice_sequence=1,
        preferred_locales=[],
        tax_exempt="none",
    )
    return customer | {"invoice_prefix": customer["id"][-8:].upper()}


@route("POST", "/v1/customers", CUSTOMER | {"payment_method": str})
def create_customer(tx: Tx, p: Obj) -> Obj:
    customer = blank_customer(tx)
    if p.get("payment_method"):
        method = payment_methods.attach(tx, p["payment_method"], customer)
        if (p.get("invoice_settings") or {}).get("default_payment_method") == p["payment_method"]:
            p["invoice_settings"]["default_payment_method"] = method["id"]
    publish(tx, _edit(tx, p, customer), "customer.created")
    if p.get("balance"):
        customer_balance.adjust(tx, customer, p["balance"], "initial")
    return customer


@route("POST", "/v1/customers/{customer}", CUSTOMER)
def update_customer(tx: Tx, p: Obj, customer: Obj) -> Obj:
    before = render(tx, _living(customer))
    publish(tx, _edit(tx, p, customer), "customer.updated", before=before)
    if change := p.get("balance", customer["balance"]) - customer["balance"]:
        customer_balance.adjust(tx, customer, change, "adjustment")
    return customer


def _living(customer: Obj) -> Obj:
    if customer.get("_deleted"):
        raise missing("customer", customer["id"])
    return customer


def _edit(tx: Tx, p: Obj, customer: Obj) -> Obj:
    if p.get("email") and ("@" not in p["email"] or " " in p["email"]):
        raise ApiError(f"Invalid email address: {p['email']}", code="email_invalid", param="email")
    settings = p.get("invoice_settings") or {}
    param = "invoice_settings[default_payment_method]"
    payment_methods.owned(tx, settings.get("default_payment_method"), customer["id"], param)
    customer["invoice_settings"] = customer["invoice_settings"] | settings
    if "address" in p:
        customer["address"] = p["address"] and dict.fromkeys(params.ADDRESS) | p["address"]
    return params.assign(customer, p, "description email invoice_prefix name phone preferred_locales tax_exempt")


@route("DELETE", "/v1/customers/{customer}")
def delete_customer(tx: Tx, p: Obj, customer: Obj) -> Obj:
    for subscription in tx.find("subscription", customer=_living(customer)["id"]):
        if subscription["status"] not in standing.ENDED:
            standing.end(tx, subscription)
    publish(tx, customer, "customer.deleted")["_deleted"] = True
    return tx.save(customer)


listable("/v1/customers", "customer", {"email": str})
retrievable("/v1/customers/{customer}")
