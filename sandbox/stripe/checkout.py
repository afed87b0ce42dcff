"""Checkout Sessions. Each mode is an entry of ``MODES``: what it checks, what its page says, and what it makes."""

from collections.abc import Callable
from typing import NamedTuple

from sandbox.stripe import checkout_subscriptions, collection, currencies, params, payment_methods
from sandbox.stripe.errors import ApiError, required
from sandbox.stripe.events import endpoint_url, publish
from sandbox.stripe.routing import action, listable, retrievable, route
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

KIND = "checkout.session"
MOST = 99_999_999


class Mode(NamedTuple):
    prepare: Callable[[Tx, Obj], Obj]  # Checks the parameters, and returns the session's own fields.
    complete: Callable[[Tx, Obj, Obj], Obj]  # Takes the session and a payment method, and returns changed fields.
    button: str


def _prepare_payment(tx: Tx, p: Obj) -> Obj:
    if not p.get("line_items"):
        raise required("line_items")
    if not all(item.get("price_data") and "quantity" in item for item in p["line_items"]):
        raise ApiError("In payment mode the sandbox takes price_data and a quantity.", param="line_items")
    prices = [(item["price_data"], item["quantity"]) for item in p["line_items"]]
    currency = prices[0][0]["currency"]
    if any(price["currency"] != currency for price, _ in prices):
        raise ApiError("All line items must have the same currency.", param="line_items")
    total = sum(price["unit_amount"] * quantity for price, quantity in prices)
    if total < (least := currencies.minimum_charge(currency)):
        message = (
            f"The Checkout Session's total amount due must add up to at least {currencies.display(least, currency)}"
        )
        raise ApiError(message, code="amount_too_small")
    if total > MOST:
        message = f"The Checkout Session's total amount due must be no more than {currencies.display(MOST, currency)}"
        raise ApiError(message, code="amount_too_large")
    return {
        "currency": currency,
        "amount_subtotal": total,
        "amount_total": total,
        "payment_status": "unpaid",
        "_title": ", ".join(price["product_data"]["name"] for price, _ in prices),
        "_description": (p.get("payment_intent_data") or {}).get("description"),
    }


def _complete_payment(tx: Tx, session: Obj, method: Obj) -> Obj:
    intent = collection.new_intent(
        tx,
        amount=session["amount_total"],
        description=session["_description"],
        **{name: session[name] for name in ("currency", "customer", "payment_method_types")},
    )
    collection.conclude_charge(tx, collection.new_charge(tx, intent, method))
    return {"payment_intent": intent["id"], "payment_status": "paid"}


def _prepare_setup(tx: Tx, p: Obj) -> Obj:
    for name in ("line_items", "payment_intent_data"):
        if name in p:
            raise ApiError(f"You can not pass `{name}` in `setup` mode.", param=name)
    return {"payment_status": "no_payment_required", "_title": "Save a card for future payments"}


def _complete_setup(tx: Tx, session: Obj, method: Obj) -> Obj:
    """The card is attached, and does not become the customer's default."""
    if session["customer"]:
        payment_methods.attach(tx, method["id"], tx.get("customer", session["customer"]))
    intent = tx.new(
        "setup_intent",
        "seti",
        "application cancellation_reason description last_setup_error mandate next_action on_behalf_of",
        metadata={},
        payment_method=method["id"],
        status="succeeded",
        usage="off_session",
        **{name: session[name] for name in ("customer", "payment_method_types")},
    )
    return {"setup_intent": publish(tx, intent, "setup_intent.succeeded")["id"]}


MODES = {
    "payment": Mode(_prepare_payment, _complete_payment, "Pay"),
    "setup": Mode(_prepare_setup, _complete_setup, "Save card"),
    "subscription": Mode(checkout_subscriptions.prepare, checkout_subscriptions.complete, "Subscribe"),
}
PRICE_DATA = {"currency!": params.currency, "unit_amount!": params.at_least(0), "product_data!": {"name!": str}}
SESSION = {
    "cancel_url": endpoint_url,
    "client_reference_id": params.text(200),
    "custom_text": {"submit": {"message!": params.text(1200)}},
    "customer": str,
    "expires_at": int,
    "line_items": [{"price": str, "price_data": PRICE_DATA, "quantity": params.at_least(1)}],
    "metadata": params.metadata,
    "mode!": tuple(MODES),
    "payment_intent_data": {"description": params.text(1000)},
    "payment_method_types!": [("card",)],
    "success_url!": endpoint_url,
}


@route("POST", "/v1/checkout/sessions", SESSION | checkout_subscriptions.PARAMS)
def create_session(tx: Tx, p: Obj) -> Obj:
    if p.get("customer"):
        tx.get("customer", p["customer"], "customer")
    if p["mode"] != "subscription" and (extra := p.keys() & checkout_subscriptions.PARAMS):
        raise ApiError(f"You can not pass `{min(extra)}` in `{p['mode']}` mode.", param=min(extra))
    expires_at = p.get("expires_at", tx.now + DAY)
    if not tx.now + 1800 <= expires_at <= tx.now + DAY:
        raise ApiError(
            "expires_at must be from 30 minutes to 24 hours after the session's creation.", param="expires_at"
        )
    session = tx.new(
        KIND,
        "cs_test",
        """amount_subtotal amount_total cancel_url client_reference_id currency customer invoice payment_intent
        setup_intent subscription""",
        automatic_tax={"enabled": False, "liability": None, "provider": None, "status": None},
        custom_fields=[],
        custom_text=dict.fromkeys(["after_submit", "shipping_address", "submit", "terms_of_service_acceptance"])
        | (p.get("custom_text") or {}),
        expires_at=expires_at,
        shipping_options=[],
        status="open",
        ui_mode="hosted_page",
    )
    session |= MODES[p["mode"]].prepare(tx, p) | {"url": f"{tx.base_url}/c/{tx.account}/{session['id']}"}
    tx.schedule(expire_session.__name__, session["id"], expires_at)
    copied = "cancel_url client_reference_id customer mode payment_method_types success_url"
    return tx.save(params.assign(session, p, copied))


def complete(tx: Tx, session: Obj, method: Obj) -> None:
    session |= MODES[session["mode"]].complete(tx, session, method) | {"status": "complete", "url": None}
    tx.schedule(expire_session.__name__, session["id"], None)
    publish(tx, session, "checkout.session.completed")


@action
def expire_session(tx: Tx, session: Obj) -> Obj:
    return publish(tx, session | {"status": "expired", "url": None}, "checkout.session.expired")


@route("POST", "/v1/checkout/sessions/{checkout.session}/expire")
def expire_now(tx: Tx, p: Obj, session: Obj) -> Obj:
    if session["status"] != "open":
        raise ApiError(f'Only a Checkout Session that is open can be expired, and this one is "{session["status"]}".')
    tx.schedule(expire_session.__name__, session["id"], None)
    return expire_session(tx, session)


listable("/v1/checkout/sessions", KIND, {"customer": str, "status": ("open", "complete", "expired")})
retrievable("/v1/checkout/sessions/{checkout.session}")
retrievable("/v1/setup_intents/{setup_intent}")
