"""An invoice's lines, and the totals that follow from them."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from sandbox.stripe import meters, tax
from sandbox.stripe.currencies import display
from sandbox.stripe.discounts import coupon_of
from sandbox.stripe.periods import day_label
from sandbox.stripe.pricing import PricedLine, nearest, price_lines, share
from sandbox.stripe.store import Obj, Tx

# Lines come in this order, which is not the order in which they are added.
PENDING_ITEM, SUBSCRIPTION_ITEM, LATER_ITEM = range(3)


def _line(tx: Tx, amount: int, quantity: Decimal | int, **fields: Any) -> Obj:
    return {
        "id": tx.new_id("il"),
        "object": "line_item",
        "amount": amount,
        "discountable": True,
        "discounts": [],
        "livemode": False,
        "quantity": int(quantity),
        "quantity_decimal": f"{Decimal(quantity):f}",
        "subtotal": amount,
        "_rank": SUBSCRIPTION_ITEM,
        "_tax_rates": [],
        **fields,
    }


def _parent(kind: str, **details: Any) -> Obj:
    parent = {"type": kind, "invoice_item_details": None, "subscription_item_details": None}
    return parent | {kind: details | {"proration_details": {"credited_items": None}}}


def pricing_of(price: Obj, unit_amount: str | None) -> Obj:
    details = {"price": price["id"], "product": price["product"]}
    return {"type": "price_details", "price_details": details, "unit_amount_decimal": unit_amount}


def priced(price: Obj, quantity: int | Decimal) -> list[PricedLine]:
    return price_lines(price | {"tiers": price["_tiers"]}, quantity)


def item_line(tx: Tx, item: Obj, rank: int) -> Obj:
    details = {"invoice_item": item["id"], "proration": item["proration"], "subscription": item["_subscription"]}
    if item.get("_subscription_item"):
        parent = _parent("subscription_item_details", subscription_item=item["_subscription_item"], **details)
    else:
        parent = _parent("invoice_item_details", **details)
    copied = {name: item[name] for name in ("description", "discountable", "metadata", "period", "pricing")}
    own = {"_rank": rank, "_tax_rates": item["tax_rates"], "_item": item["id"]}
    return _line(tx, item["amount"], item["quantity"], parent=parent, **copied, **own)


def subscription_lines(
    tx: Tx, subscription: Obj, item: Obj, quantity: int | Decimal, period: tuple[int, int], part: Fraction | None = None
) -> list[Obj]:
    """The lines of one subscription item. With ``part``, one line for that part of a period."""
    price = tx.get("price", item["price"])
    product = tx.get("product", price["product"])
    details = {"invoice_item": None, "subscription": subscription["id"], "subscription_item": item["id"]}
    common = {
        "metadata": subscription["metadata"],
        "parent": _parent("subscription_item_details", proration=part is not None, **details),
        "period": {"start": period[0], "end": period[1]},
    }
    results = priced(price, quantity)
    if part is not None:
        amount = nearest(sum(result.amount for result in results) * part)
        words = f"Time on {product['name']} from {day_label(period[0])} until {day_label(period[1])}"
        return [_line(tx, amount, quantity, description=words, pricing=pricing_of(price, None), **common)]
    if price["transform_quantity"] and tx.settings.package_quantity == "raw":
        results = [results[0]._replace(quantity=max(Decimal(quantity), Decimal(0)))]
    return [
        _line(
            tx,
            result.amount,
            result.quantity,
            description=_describe(price, product, result),
            pricing=pricing_of(price, result.unit_amount),
            **common,
        )
        for result in results
    ]


def trial_line(tx: Tx, subscription: Obj, item: Obj) -> Obj:
    line = subscription_lines(tx, subscription, item, item.get("quantity", 0), subscription["_period"], Fraction(0))[0]
    line["parent"]["subscription_item_details"]["proration"] = False
    product = tx.get("product", line["pricing"]["price_details"]["product"])
    return line | {"description": f"Trial period for {product['name']}"}


def _describe(price: Obj, product: Obj, line: PricedLine) -> str:
    rate = display(line.amount if line.unit_amount is None else line.unit_amount, price["currency"])
    if price["transform_quantity"]:
        rate += f" per {price['transform_quantity']['divide_by']} units"
    count, interval = price["recurring"]["interval_count"], price["recurring"]["interval"]
    tier = f"Tier {line.tier} " if line.tier else ""
    words = f"{product['name']} ({tier}at {rate} / {interval if count == 1 else f'every {count} {interval}s'})"
    if line.unit_amount is None:
        return words
    return " ".join(filter(None, [f"{line.quantity:f}", product["unit_label"], "×", words]))


def usage_of(tx: Tx, subscription: Obj, item: Obj, period: tuple[int, int]) -> Decimal:
    meter = tx.get("price", item["price"])["recurring"]["meter"]
    return meters.total(tx, meter, subscription["customer"], *period, item["_billed_arrivals"]) or Decimal(0)


def usage_lines(tx: Tx, subscription: Obj, item: Obj, period: tuple[int, int]) -> list[Obj]:
    """Lines for the usage known now. The first remembers how to count it again."""
    made = subscription_lines(tx, subscription, item, usage_of(tx, subscription, item, period), period)
    return [line | {"_counts": dict(item) if line is made[0] else None} for line in made]


def recount(tx: Tx, invoice: Obj) -> None:
    """Replace a draft's usage lines with new ones that include what arrived since."""
    subscription, fresh = tx.get("subscription", invoice["_subscription"]), []
    for line in invoice["_lines"]:
        if "_counts" not in line:
            fresh.append(line)
        elif line["_counts"]:
            fresh += usage_lines(tx, subscription, line["_counts"], (line["period"]["start"], line["period"]["end"]))
    invoice["_lines"] = fresh


def total_up(tx: Tx, invoice: Obj) -> None:
    """Work out a draft's discounts, taxes and totals."""
    lines = invoice["_lines"] = sorted(invoice["_lines"], key=lambda line: line["_rank"])
    for line in lines:
        line.update(currency=invoice["currency"], invoice=invoice["id"], discount_amounts=[], pretax_credit_amounts=[])
    discounts = [_discount(tx, lines, discount_id) for discount_id in invoice["discounts"]]
    customer = tx.get("customer", invoice["customer"])
    rates, reason = (
        invoice["default_tax_rates"],
        "not_available" if customer["tax_exempt"] == "none" else "customer_exempt",
    )
    if invoice["automatic_tax"]["enabled"]:
        rates, reason = tax.rates_for(tx, invoice, customer)
    for line in lines:
        line["taxes"] = line_taxes(after_discounts(line), line["_tax_rates"] or rates, reason)
    taxes = sum_taxes(lines)
    subtotal, net = sum(line["amount"] for line in lines), sum(after_discounts(line) for line in lines)
    included = tax_sum(taxes, "inclusive")
    invoice.update(
        subtotal=subtotal,
        subtotal_excluding_tax=subtotal - included,
        total=net + tax_sum(taxes, "exclusive"),
        total_excluding_tax=net - included,
        total_discount_amounts=discounts,
        total_pretax_credit_amounts=[discount | {"type": "discount"} for discount in discounts],
        total_taxes=taxes,
        starting_balance=customer["balance"],
    )
    invoice["amount_due"] = invoice["amount_remaining"] = max(invoice["total"] + customer["balance"], 0)


def after_discounts(line: Obj) -> int:
    return line["amount"] - sum(discount["amount"] for discount in line["discount_amounts"])


def sum_taxes(lines: list[Obj]) -> list[Obj]:
    """One total for each tax rate."""
    totals: dict[str, Obj] = {}
    for each in (each for line in lines for each in line["taxes"]):
        total = totals.setdefault(each["tax_rate_details"]["tax_rate"], each | {"amount": 0, "taxable_amount": 0})
        total["amount"] += each["amount"]
        total["taxable_amount"] += each["taxable_amount"]
    return list(totals.values())


def tax_sum(taxes: list[Obj], behavior: str) -> int:
    return sum(each["amount"] for each in taxes if each["tax_behavior"] == behavior)


def _discount(tx: Tx, lines: list[Obj], discount_id: str) -> Obj:
    coupon = coupon_of(tx, discount_id)
    eligible = [line for line in lines if line["discountable"]]
    weights = [max(after_discounts(line), 0) for line in eligible]
    if coupon["percent_off"]:
        amount = nearest(sum(weights) * Fraction(str(coupon["percent_off"])) / 100)
    else:
        amount = min(coupon["amount_off"], sum(weights))
    for line, part in zip(eligible, share(amount, weights), strict=True):
        line["discount_amounts"].append({"amount": part, "discount": discount_id})
        line["pretax_credit_amounts"].append({"amount": part, "discount": discount_id, "type": "discount"})
    return {"amount": amount, "discount": discount_id}


def line_taxes(amount: int, rates: list[Obj], reason: str = "not_available") -> list[Obj]:
    if not rates:
        return []
    exempt = reason in ("customer_exempt", "reverse_charge")
    fractions = [Fraction(0 if exempt else str(rate["percentage"])) / 100 for rate in rates]
    base = Fraction(amount) / (1 + sum(part for part, rate in zip(fractions, rates, strict=True) if rate["inclusive"]))
    return [
        {
            "amount": nearest(base * part),
            "tax_behavior": "inclusive" if rate["inclusive"] else "exclusive",
            "tax_rate_details": {"tax_rate": rate["id"]},
            "taxability_reason": reason,
            "taxable_amount": nearest(base),
            "type": "tax_rate_details",
        }
        for part, rate in zip(fractions, rates, strict=True)
    ]
