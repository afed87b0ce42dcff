"""The first invoice of a subscription that does not exist. Nothing is saved."""

from sandbox.stripe import customers, cycles, discounts, drafts, lines, params, subscriptions
from sandbox.stripe.errors import ApiError
from sandbox.stripe.invoice_items import new_item
from sandbox.stripe.routing import route
from sandbox.stripe.store import Obj, Tx
from sandbox.stripe.subscription_items import PRORATION

PREVIEW = {
    "currency": params.currency,
    "customer": str,
    "customer_details": {"address": params.ADDRESS, "tax_exempt": ("exempt", "none", "reverse")},
    "discounts": discounts.DISCOUNTS,
    "invoice_items": [{"amount!": int, "currency": params.currency, "description": str}],
    "subscription_details!": {
        "billing_cycle_anchor": int,
        "billing_mode": {"type!": ("flexible",)},
        "default_tax_rates": [str],
        "items!": [subscriptions.ITEM],
        "proration_behavior": PRORATION,
    },
}
KEPT_SECONDS = 72 * 3600


@route("POST", "/v1/invoices/create_preview", PREVIEW)
def create_preview(tx: Tx, p: Obj) -> Obj:
    if not p.get("customer") and not p.get("customer_details"):
        raise ApiError("One of these parameters is required: customer, customer_details.")
    tx.db.execute("SAVEPOINT preview")
    if p.get("customer"):
        customer = tx.get("customer", p["customer"], "customer")
    else:
        customer = customers.create_customer(tx, p["customer_details"])
    details = p["subscription_details"] | {"discounts": p.get("discounts")}
    subscription = subscriptions.new_subscription(tx, details, customer)
    opening = cycles.opening_lines(tx, subscription, prorate=details.get("proration_behavior") != "none")
    for extra in p.get("invoice_items") or []:
        if extra.get("currency", subscription["currency"]) != subscription["currency"]:
            raise ApiError("You cannot combine currencies on a single invoice.", param="invoice_items")
        pricing = {"type": "price_details", "unit_amount_decimal": str(extra["amount"])}
        tx.save(new_item(tx, customer, extra["amount"], None, description=extra.get("description"), pricing=pricing))
    invoice = drafts.subscription_draft(tx, subscription, "upcoming", opening)
    invoice = invoice or drafts.new_draft(tx, customer, subscription["currency"], "upcoming")
    invoice["id"] = f"upcoming_{invoice['id']}"
    lines.total_up(tx, invoice)
    tx.db.execute("ROLLBACK TO preview")
    tx.remember(invoice["id"], invoice["_lines"], KEPT_SECONDS)  # So that lines beyond the tenth can be paged.
    return invoice
