"""A customer's balance. Negative is credit; either sign is applied to the next invoice that is finalized."""

from typing import Any

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.routing import CREATED, PAGING, page, route
from sandbox.stripe.store import Obj, Tx


def fix_currency(tx: Tx, customer: Obj, currency: str) -> None:
    if customer["currency"] not in (None, currency):
        message = f"You cannot combine currencies on a single customer. This customer uses {customer['currency']}."
        raise ApiError(message, param="currency")
    if not customer["currency"]:
        customer["currency"] = currency
        tx.save(customer)


def adjust(tx: Tx, customer: Obj, amount: int, kind: str, **fields: Any) -> Obj:
    before = render(tx, customer)
    customer["balance"] += amount
    publish(tx, customer, "customer.updated", before=before)
    entry = tx.new(
        "customer_balance_transaction",
        "cbtxn",
        "checkout_session credit_note description invoice",
        amount=amount,
        currency=customer["currency"] or "usd",
        customer=customer["id"],
        ending_balance=customer["balance"],
        metadata={},
        type=kind,
    )
    return tx.save(entry | fields)


@route(
    "POST",
    "/v1/customers/{customer}/balance_transactions",
    {"amount!": int, "currency!": params.currency, "description": params.text(350), "metadata": params.metadata},
)
def create_adjustment(tx: Tx, p: Obj, customer: Obj) -> Obj:
    fix_currency(tx, tx.get("customer", customer["id"], "customer"), p["currency"])
    return adjust(tx, customer, p["amount"], "adjustment", **params.assign({}, p, "description"))


@route("GET", "/v1/customers/{customer}/balance_transactions", PAGING | CREATED | {"invoice": str})
def list_adjustments(tx: Tx, p: Obj, customer: Obj) -> Obj:
    equal = {"customer": customer["id"]} | ({"invoice": p["invoice"]} if p.get("invoice") else {})
    return page(tx, p, "customer_balance_transaction", equal)
