"""Discounts: coupons redeemed on a subscription or an invoice."""

from sandbox.stripe.errors import ApiError
from sandbox.stripe.periods import add_months
from sandbox.stripe.store import Obj, Tx

DISCOUNTS = [{"coupon": str, "discount": str, "promotion_code": str}]


def check(tx: Tx, entry: Obj, currency: str) -> Obj:
    """The coupon behind one entry of ``discounts[]``, if it can be used in this currency."""
    existing = entry.get("discount") and tx.get("discount", entry["discount"], "discounts")
    if entry.get("promotion_code"):
        code = tx.get("promotion_code", entry["promotion_code"], "discounts")
        if not is_redeemable(tx, code):
            raise ApiError("This promotion code cannot be redeemed.", param="discounts")
        entry = code["promotion"]
    coupon = tx.get("coupon", existing["source"]["coupon"] if existing else entry.get("coupon") or "", "discounts")
    if coupon["currency"] not in (None, currency):
        raise ApiError(f"The coupon's currency is not {currency}.", param="discounts")
    return coupon


def is_redeemable(tx: Tx, code: Obj) -> bool:
    is_used_up = code["max_redemptions"] is not None and code["times_redeemed"] >= code["max_redemptions"]
    return code["active"] and not is_used_up and (code["expires_at"] is None or tx.now < code["expires_at"])


def redeem(tx: Tx, owner: Obj, wanted: list[Obj] | None, start: int) -> list[str]:
    """The ids of the discounts that ``discounts[]`` asks for on a subscription or an invoice."""
    ids = []
    for entry in wanted or []:
        coupon = check(tx, entry, owner["currency"])
        if entry.get("discount"):
            ids.append(entry["discount"])
            continue
        coupon["times_redeemed"] += 1
        tx.save(coupon)
        months = coupon["duration_in_months"]
        discount = {"id": tx.new_id("di"), "object": "discount", "customer": owner["customer"], "start": start}
        discount |= dict.fromkeys("checkout_session invoice invoice_item promotion_code subscription".split())
        discount |= {"source": {"type": "coupon", "coupon": coupon["id"]}, "end": months and add_months(start, months)}
        if entry.get("promotion_code"):
            code = tx.get("promotion_code", entry["promotion_code"])
            code["times_redeemed"] += 1
            discount["promotion_code"] = tx.save(code)["id"]
        ids.append(tx.save(discount | {owner["object"]: owner["id"]})["id"])
    return ids


def coupon_of(tx: Tx, discount_id: str) -> Obj:
    return tx.get("coupon", tx.get("discount", discount_id)["source"]["coupon"])


def take_for_invoice(tx: Tx, subscription: Obj) -> list[str]:
    """The discounts of a subscription's new invoice. Those that are used up leave the subscription."""
    if subscription["status"] == "trialing":
        return []
    live = [each for each in subscription["discounts"] if (tx.get("discount", each)["end"] or tx.now + 1) > tx.now]
    subscription["discounts"] = [each for each in live if coupon_of(tx, each)["duration"] != "once"]
    return live


def tax_rates(tx: Tx, ids: list[str] | None) -> list[Obj]:
    return [tx.get("tax_rate", rate_id, "tax_rates") for rate_id in ids or []]
