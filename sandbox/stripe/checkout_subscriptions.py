"""Checkout in subscription mode: what it checks, what is due today, and the subscription that it makes."""

from fractions import Fraction

from sandbox.stripe import discounts, lines, params, payment_methods, promotion_codes, subscriptions, tax
from sandbox.stripe.currencies import display
from sandbox.stripe.errors import ApiError, required
from sandbox.stripe.events import publish
from sandbox.stripe.periods import add_months, day_label
from sandbox.stripe.pricing import nearest
from sandbox.stripe.settings import HOUR
from sandbox.stripe.store import Obj, Tx
from sandbox.stripe.subscription_items import check_one_time, check_prices

PARAMS = {
    "allow_promotion_codes": bool,
    "automatic_tax": tax.AUTOMATIC,
    "customer_update": {"address": ("auto", "never")},
    "discounts": [{"coupon": str, "promotion_code": str}],
    "subscription_data": {
        "billing_cycle_anchor": int,
        "billing_mode": {"type!": ("flexible",)},
        "metadata": params.metadata,
        "trial_end": int,
    },
}


def prepare(tx: Tx, p: Obj) -> Obj:
    for name in ("customer", "line_items"):
        if not p.get(name):
            raise required(name)
    data = p.get("subscription_data") or {}
    items: list[Obj] = []
    one_time: list[Obj] = []
    for entry in p["line_items"]:
        recurring = tx.get("price", entry.get("price") or "", "line_items")["recurring"]
        if "quantity" not in entry and not (recurring and recurring["meter"]):
            raise required("line_items[][quantity]")
        (items if recurring else one_time).append(entry)
    currency = check_prices(tx, items)["currency"]
    check_one_time(tx, one_time, currency)
    if "trial_end" in data and "billing_cycle_anchor" in data:
        raise ApiError("A trial cannot be used with a billing cycle anchor.", param="subscription_data")
    if data.get("trial_end", tx.now + 48 * HOUR) < tx.now + 48 * HOUR:
        raise ApiError("The trial must end at least 48 hours from now.", param="subscription_data[trial_end]")
    if not tx.now < data.get("billing_cycle_anchor", tx.now + 1) <= add_months(tx.now, 1):
        message = "billing_cycle_anchor must be in the future, and before the next natural billing date."
        raise ApiError(message, param="subscription_data[billing_cycle_anchor]")
    if len(p.get("discounts") or []) + bool(p.get("allow_promotion_codes")) > 1:
        raise ApiError("You may only specify one discount, or allow_promotion_codes.", param="discounts")
    fields: Obj = {
        "allow_promotion_codes": p.get("allow_promotion_codes"),
        "currency": currency,
        "discounts": [],
        "payment_status": "unpaid",
        "_subscription_data": data | {"items": items, "add_invoice_items": one_time},
        "_title": "Subscribe",
    }
    if automatic := p.get("automatic_tax"):
        fields["_asks_address"] = automatic["enabled"] and (p.get("customer_update") or {}).get("address") == "auto"
        is_placed = fields["_asks_address"] or tax.place_of(tx.get("customer", p["customer"]))
        if automatic["enabled"] and not is_placed:
            raise tax.location_error()
        fields["automatic_tax"] = dict.fromkeys(["liability", "provider", "status"]) | automatic
        fields["_subscription_data"]["automatic_tax"] = automatic
    for entry in p.get("discounts") or []:
        _take(tx, fields, entry)
    return fields | due_today(tx, fields)


def _take(tx: Tx, session: Obj, entry: Obj) -> None:
    coupon = discounts.check(tx, entry, session["currency"])
    if coupon["amount_off"] and "billing_cycle_anchor" in session["_subscription_data"]:
        raise ApiError("A fixed amount cannot be taken off a prorated first invoice.", param="discounts")
    session |= {"discounts": [{"coupon": None, "promotion_code": None} | entry], "_coupon": coupon}


def enter_code(tx: Tx, session: Obj, text: str) -> None:
    code = promotion_codes.typed(tx, text.strip())
    if code is None or not session.get("allow_promotion_codes"):
        raise ApiError("This code is invalid.")
    _take(tx, session, {"promotion_code": code["id"]})
    tx.save(session)


def enter_address(tx: Tx, session: Obj, sent: dict[str, str]) -> None:
    """As little as tax needs, which replaces the customer's whole address."""
    given = {name: sent.get(name, "").strip().upper() or None for name in ("country", "postal_code")}
    customer = tx.get("customer", session["customer"]) | {"address": dict.fromkeys(params.ADDRESS) | given}
    if tax.place_of(customer) is None:
        raise ApiError("Give your country, and in the United States or Canada your postal code.")
    publish(tx, customer, "customer.updated")


def _fees(tx: Tx, entries: list[Obj]) -> list[tuple[str, int | None]]:
    """Each item's name, and its whole amount unless it is metered."""
    prices = [(tx.get("price", entry["price"]), entry.get("quantity")) for entry in entries]
    return [
        (tx.get("product", price["product"])["name"], count and sum(line.amount for line in lines.priced(price, count)))
        for price, count in prices
    ]


def due_today(tx: Tx, session: Obj) -> Obj:
    data = session["_subscription_data"]
    part = Fraction("trial_end" not in data)
    if (anchor := data.get("billing_cycle_anchor", 0)) > tx.now:
        part = Fraction(anchor - tx.now, anchor - add_months(anchor, -1))
    subtotal = sum(nearest((amount or 0) * part) for _, amount in _fees(tx, data["items"]))
    subtotal += sum(amount or 0 for _, amount in _fees(tx, data["add_invoice_items"]))
    off = 0
    if coupon := session.get("_coupon"):
        off = coupon["amount_off"] or nearest(subtotal * Fraction(str(coupon["percent_off"])) / 100)
    return {"amount_subtotal": subtotal, "amount_total": max(subtotal - off, 0)}


def summary(tx: Tx, session: Obj) -> list[str]:
    data, currency = session["_subscription_data"], session["currency"]
    said = [f"{name}: {display(amount or 0, currency)}" for name, amount in _fees(tx, data["add_invoice_items"])]
    said += [
        f"{name}: {'by usage' if amount is None else display(amount, currency) + ' a month'}"
        for name, amount in _fees(tx, data["items"])
        if amount != 0
    ]
    if "trial_end" in data:
        said.append(f"Free until {day_label(data['trial_end'])}")
    elif "billing_cycle_anchor" in data:
        said.append(f"Monthly fees are prorated until {day_label(data['billing_cycle_anchor'])}")
    if coupon := session.get("_coupon"):
        said.append(f"Discount: {coupon['name'] or coupon['id']}")
    return said


def complete(tx: Tx, session: Obj, method: Obj) -> Obj:
    """The card becomes the subscription's default, and not the customer's."""
    p = session["_subscription_data"] | {"customer": session["customer"], "discounts": session["discounts"]}
    if p.get("billing_cycle_anchor", tx.now) < tx.now:
        del p["billing_cycle_anchor"]
    totals = due_today(tx, session)
    payment_methods.attach(tx, method["id"], tx.get("customer", session["customer"]))
    made = subscriptions.create_subscription(tx, p | {"default_payment_method": method["id"]})
    status = "paid" if totals["amount_total"] else "no_payment_required"
    return totals | {"subscription": made["id"], "invoice": made["latest_invoice"], "payment_status": status}
