"""A subscription's items, and what changing them in the middle of a period costs."""

from fractions import Fraction

from sandbox.stripe import lines
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.invoice_items import new_item
from sandbox.stripe.periods import day_label, months_in, period_at
from sandbox.stripe.pricing import nearest
from sandbox.stripe.store import Obj, Tx

MAX_ITEMS = 20
PRORATION = ("always_invoice", "create_prorations", "none")
EDGE = {"type!": ("timestamp",), "timestamp!": int}
ONE_TIME_ITEMS = [{"price!": str, "period": {"start!": EDGE, "end!": EDGE}}]


def is_metered(item: Obj) -> bool:
    return "quantity" not in item


def check_prices(tx: Tx, wanted: list[Obj], subscription: Obj | None = None) -> Obj:
    """Refuse items that cannot share a subscription, and give the first one's price."""
    prices = [tx.get("price", entry.get("price") or "", f"items[{n}][price]") for n, entry in enumerate(wanted)]
    if not 0 < len(prices) <= MAX_ITEMS:
        raise ApiError(f"A subscription must have between 1 and {MAX_ITEMS} items.", param="items")
    if len({price["id"] for price in prices}) < len(prices):
        raise ApiError("Cannot add multiple subscription items with the same price.", param="items")
    in_use = [item["price"] for item in subscription["_items"]] if subscription else []
    terms = {(subscription["currency"], subscription["_months"])} if subscription else set()
    for entry, price in zip(wanted, prices, strict=True):
        if not price["recurring"] or not (price["active"] or price["id"] in in_use):
            raise ApiError(f"The price {price['id']} must be recurring and active.", param="items")
        if price["recurring"]["meter"] and "quantity" in entry:
            raise ApiError("Quantity should not be specified where usage_type is `metered`.", param="items")
        terms.add((price["currency"], months_in(price["recurring"])))
    if len(terms) > 1:
        raise ApiError("All prices on a subscription must have the same currency and interval.", param="items")
    return prices[0]


def check_one_time(tx: Tx, wanted: list[Obj] | None, currency: str) -> None:
    for entry in wanted or []:
        price = tx.get("price", entry["price"], "add_invoice_items")
        if price["recurring"] or price["currency"] != currency:
            raise ApiError(
                f"The price {price['id']} must be a one-time price in {currency}.", param="add_invoice_items"
            )


def add_one_time(tx: Tx, subscription: Obj, wanted: list[Obj] | None) -> None:
    """Leave ``add_invoice_items`` pending for the subscription's next invoice."""
    for entry in wanted or []:
        price = tx.get("price", entry["price"])
        edges = entry.get("period") or {}
        item = new_item(
            tx,
            tx.get("customer", subscription["customer"]),
            price["unit_amount"],
            subscription["id"],
            description=tx.get("product", price["product"])["name"],
            period={name: edges.get(name, {}).get("timestamp", tx.now) for name in ("start", "end")},
            pricing=lines.pricing_of(price, price["unit_amount_decimal"]),
        )
        publish(tx, item, "invoiceitem.created")


def make_item(tx: Tx, subscription: Obj, entry: Obj, since: int) -> Obj:
    item = {
        "id": entry.get("id") or tx.new_id("si"),
        "object": "subscription_item",
        "billing_thresholds": None,
        "created": tx.now,
        "current_period_start": subscription["_period"][0],
        "current_period_end": subscription["_period"][1],
        "discounts": [],
        "metadata": entry.get("metadata") or {},
        "price": entry["price"],
        "subscription": subscription["id"],
        "tax_rates": [],
        "_usage_since": since,
        "_billed_arrivals": 0,
    }
    metered = tx.get("price", entry["price"])["recurring"]["meter"]
    return item if metered else item | {"quantity": entry.get("quantity", 1)}


def replace_items(tx: Tx, subscription: Obj, wanted: list[Obj], proration: str | None) -> None:
    """Make the items those wanted. ``proration`` is None at the start of a period, when nothing is owed either way."""
    old = {item["price"]: item for item in subscription["_items"]}
    items, added = [], []
    for entry in wanted:
        current = old.get(entry["price"])
        since = subscription["_period"][0] if proration is None else tx.now
        item = make_item(tx, subscription, {"id": current and current["id"]} | entry, since)
        if current and current.get("quantity") == item.get("quantity"):
            item = old.pop(entry["price"]) | ({"metadata": item["metadata"]} if "metadata" in entry else {})
        else:
            added.append(item)
        items.append(item)
    subscription["_items"] = items
    if proration is None:
        return
    if any(is_metered(item) for item in old.values()):
        subscription["_repriced"] = True  # Stripe then ignores usage that arrives in the grace period.
    if proration != "none":
        for item in old.values():
            _settle(tx, subscription, item, removed=True)
        for item in added:
            if not is_metered(item):
                _settle(tx, subscription, item, removed=False)


def _settle(tx: Tx, subscription: Obj, item: Obj, *, removed: bool) -> None:
    """Leave a pending item for the rest of a fee's period, or for a removed metered price's usage so far."""
    price = tx.get("price", item["price"])
    name = tx.get("product", price["product"])["name"]
    if is_metered(item):
        period = (item["_usage_since"], tx.now)
        quantity = lines.usage_of(tx, subscription, item, (period[0], tx.now + 1))
        part, words = Fraction(1), f"{quantity:f} × {name} until {day_label(tx.now)}"
    else:
        start, end = period_at(subscription, subscription["_period"][0])
        period, quantity = (min(tx.now, end), end), item["quantity"]
        part = Fraction(end - period[0], end - start) * (-1 if removed else 1)
        words = f"{'Unused' if removed else 'Remaining'} time on {name} after {day_label(tx.now)}"
    if amount := nearest(sum(line.amount for line in lines.priced(price, quantity)) * part):
        pending = new_item(
            tx,
            tx.get("customer", subscription["customer"]),
            amount,
            subscription["id"],
            description=words,
            discountable=is_metered(item),
            period={"start": period[0], "end": period[1]},
            pricing=lines.pricing_of(price, None),
            proration=not is_metered(item),
            quantity=int(quantity),
            _subscription_item=item["id"],
        )
        publish(tx, pending, "invoiceitem.created")
