"""Coupons."""

from decimal import Decimal

from sandbox.stripe import params
from sandbox.stripe.catalog import take_id
from sandbox.stripe.errors import ApiError, required
from sandbox.stripe.events import publish
from sandbox.stripe.routing import listable, retrievable, route
from sandbox.stripe.store import Obj, Tx

COUPON = {
    "id": str,
    "name": params.text(40),
    "amount_off": params.at_least(1),
    "percent_off": Decimal,
    "currency": params.currency,
    "duration": ("forever", "once", "repeating"),
    "duration_in_months": params.at_least(1),
    "metadata": params.metadata,
}


@route("POST", "/v1/coupons", COUPON)
def create_coupon(tx: Tx, p: Obj) -> Obj:
    if ("amount_off" in p) == ("percent_off" in p) or not 0 < p.get("percent_off", 100) <= 100:
        raise ApiError("Pass either amount_off, or a percent_off above 0 and up to 100.")
    if "amount_off" in p and not p.get("currency"):
        raise required("currency")
    if (p.get("duration") == "repeating") != ("duration_in_months" in p):
        raise ApiError("duration_in_months goes with a repeating duration, and only there.", param="duration_in_months")
    nulls = "amount_off currency duration_in_months max_redemptions name redeem_by"
    coupon = tx.new("coupon", "co", nulls, duration="once", times_redeemed=0, valid=True)
    coupon["percent_off"] = float(p["percent_off"]) if "percent_off" in p else None
    take_id(tx, coupon, p)
    params.assign(coupon, p, "name amount_off currency duration duration_in_months")
    return publish(tx, coupon, "coupon.created")


listable("/v1/coupons", "coupon")
retrievable("/v1/coupons/{coupon}")
