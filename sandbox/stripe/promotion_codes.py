"""Promotion codes: what a customer types to redeem a coupon."""

import re

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.routing import PAGING, page, retrievable, route
from sandbox.stripe.store import Obj, Tx

CODE = {
    "code!": params.text(500),
    "expires_at": int,
    "max_redemptions": params.at_least(1),
    "metadata": params.metadata,
    "promotion!": {"type!": ("coupon",), "coupon!": str},
}


def typed(tx: Tx, text: str) -> Obj | None:
    """The active code with this text, in any case."""
    codes = tx.scan("promotion_code", {})
    return next((code for code in codes if code["active"] and code["code"].upper() == text.upper()), None)


@route("POST", "/v1/promotion_codes", CODE)
def create_code(tx: Tx, p: Obj) -> Obj:
    tx.get("coupon", p["promotion"]["coupon"], "promotion[coupon]")
    if not re.fullmatch("[A-Za-z0-9-]+", p["code"]):
        raise ApiError("A code can only hold letters, digits and dashes.", param="code")
    if typed(tx, p["code"]):
        raise ApiError(f"An active promotion code with `code: {p['code']}` already exists.", param="code")
    if p.get("expires_at", tx.now + 1) <= tx.now:
        raise ApiError("expires_at must be in the future.", param="expires_at")
    code = tx.new(
        "promotion_code",
        "promo",
        "customer expires_at max_redemptions",
        active=True,
        restrictions={"first_time_transaction": False, "minimum_amount": None, "minimum_amount_currency": None},
        times_redeemed=0,
    )
    return publish(tx, params.assign(code, p, "code expires_at max_redemptions promotion"), "promotion_code.created")


@route("POST", "/v1/promotion_codes/{promotion_code}", {"active": bool, "metadata": params.metadata})
def update_code(tx: Tx, p: Obj, code: Obj) -> Obj:
    before = render(tx, code)
    return publish(tx, params.assign(code, p, "active"), "promotion_code.updated", before=before)


@route("GET", "/v1/promotion_codes", PAGING | {"coupon": str})
def list_codes(tx: Tx, p: Obj) -> Obj:
    return page(tx, p, "promotion_code", {}, lambda code: p.get("coupon") in (None, code["promotion"]["coupon"]))


retrievable("/v1/promotion_codes/{promotion_code}")
