"""Payment methods, made from Stripe's well-known test ids. The id decides how a payment ends."""

from typing import NamedTuple

from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import PAGING, page, picked, retrievable, route
from sandbox.stripe.store import Obj, Tx


class TestMethod(NamedTuple):
    brand: str  # "bank" for an ACH debit.
    last4: str
    decline: str | None = None
    attachable: bool = True
    afterwards: str | None = None


TEST_METHODS = {
    "pm_card_visa": TestMethod("visa", "4242"),
    "pm_card_visa_debit": TestMethod("visa", "5556"),
    "pm_card_mastercard": TestMethod("mastercard", "4444"),
    "pm_card_amex": TestMethod("amex", "8431"),
    "pm_card_chargeCustomerFail": TestMethod("visa", "0341", "generic_decline"),
    "pm_card_authenticationRequired": TestMethod("visa", "3184", "authentication_required"),
    "pm_card_chargeDeclined": TestMethod("visa", "0002", "generic_decline", attachable=False),
    "pm_card_visa_chargeDeclined": TestMethod("visa", "0002", "generic_decline", attachable=False),
    "pm_card_visa_chargeDeclinedInsufficientFunds": TestMethod("visa", "9995", "insufficient_funds", attachable=False),
    "pm_card_visa_chargeDeclinedLostCard": TestMethod("visa", "9987", "lost_card", attachable=False),
    "pm_card_visa_chargeDeclinedStolenCard": TestMethod("visa", "9979", "stolen_card", attachable=False),
    "pm_card_createDispute": TestMethod("visa", "0259", afterwards="dispute"),
    "pm_card_refundFail": TestMethod("visa", "5126", afterwards="refund_fails"),
    "pm_usBankAccount": TestMethod("bank", "6789"),
    "pm_usBankAccount_success": TestMethod("bank", "6789"),
    "pm_usBankAccount_insufficientFunds": TestMethod("bank", "2227", "insufficient_funds"),
    "pm_usBankAccount_accountClosed": TestMethod("bank", "1113", "account_closed"),
    "pm_usBankAccount_noAccount": TestMethod("bank", "1116", "no_account"),
}


def from_test_id(tx: Tx, test_id: str) -> Obj:
    """Each use of a test id makes a new payment method with an id of its own."""
    test = TEST_METHODS[test_id]
    if test.brand == "bank":
        kind = "us_bank_account"
        details: Obj = {"account_holder_type": "company", "account_type": "checking", "bank_name": "STRIPE TEST BANK"}
    else:
        kind = "card"
        details = {"brand": test.brand, "country": "US", "exp_month": 12, "exp_year": 2040, "funding": "credit"}
    method = tx.new("payment_method", "pm", "customer", type=kind, metadata={})
    method["billing_details"] = dict.fromkeys(["address", "email", "name", "phone"])
    method |= {kind: details | {"last4": test.last4}, "_decline": test.decline, "_afterwards": test.afterwards}
    return tx.save(method)


def attach(tx: Tx, method_id: str, customer: Obj) -> Obj:
    test = TEST_METHODS.get(method_id)
    if test and not test.attachable:
        details = {"code": "card_declined", "decline_code": test.decline}
        raise ApiError("Your card was declined.", status=402, type="card_error", **details)
    method = from_test_id(tx, method_id) if test else tx.get("payment_method", method_id)
    if method["customer"] not in (None, customer["id"]):
        raise ApiError("The payment method you provided has already been attached to a customer.")
    method["customer"] = customer["id"]
    return publish(tx, method, "payment_method.attached")


def owned(tx: Tx, method_id: str | None, customer_id: str, param: str) -> str | None:
    if method_id and (tx.lookup(method_id) or {}).get("customer") != customer_id:
        message = f"The customer does not have a payment method with the ID {method_id}. It must be attached first."
        raise ApiError(message, code="resource_missing", param=param)
    return method_id


@route("POST", "/v1/payment_methods/{}/attach", {"customer!": str})
def attach_method(tx: Tx, p: Obj, method_id: str) -> Obj:
    return attach(tx, method_id, tx.get("customer", p["customer"], "customer"))


@route("POST", "/v1/payment_methods/{payment_method}/detach")
def detach_method(tx: Tx, p: Obj, method: Obj) -> Obj:
    if not method["customer"]:
        raise ApiError("The payment method you provided is not attached to a customer so detachment is impossible.")
    customer = tx.get("customer", method["customer"])
    if customer["invoice_settings"]["default_payment_method"] == method["id"]:
        customer["invoice_settings"]["default_payment_method"] = None
        publish(tx, customer, "customer.updated")
    method["customer"] = None
    return publish(tx, method, "payment_method.detached")


@route("GET", "/v1/payment_methods", PAGING | {"customer": str, "type": str})
def list_methods(tx: Tx, p: Obj) -> Obj:
    return page(tx, p, "payment_method", picked(tx, p, "customer", "type"))


@route("GET", "/v1/customers/{customer}/payment_methods", PAGING | {"type": str})
def list_customer_methods(tx: Tx, p: Obj, customer: Obj) -> Obj:
    return list_methods(tx, p | {"customer": customer["id"]})


retrievable("/v1/payment_methods/{payment_method}")
