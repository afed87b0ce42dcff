"""Invoice items: one-off amounts that wait for an invoice or join a draft."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from sandbox.stripe import customer_balance, discounts, drafts, lines, params
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.pricing import nearest
from sandbox.stripe.routing import CREATED, PAGING, page, picked, retrievable, route
from sandbox.stripe.store import Obj, Tx

ITEM = {
    "amount": int,
    "currency": params.currency,
    "customer!": str,
    "description": str,
    "discountable": bool,
    "invoice": str,
    "metadata": params.metadata,
    "period": {"start!": int, "end!": int},
    "quantity": params.at_least(0),
    "subscription": str,
    "tax_rates": [str],
    "unit_amount_decimal": Decimal,
}


def new_item(tx: Tx, customer: Obj, amount: int, subscription_id: str | None, **fields: Any) -> Obj:
    item = tx.new(
        "invoiceitem",
        "ii",
        "description invoice parent test_clock",
        amount=amount,
        currency=customer["currency"],
        customer=customer["id"],
        date=tx.now,
        discountable=amount >= 0,
        discounts=[],
        metadata={},
        period={"start": tx.now, "end": tx.now},
        proration=False,
        quantity=1,
        tax_rates=[],
        _pending_for=customer["id"],
        _subscription=subscription_id,
    )
    del item["created"]
    if subscription_id:
        item["parent"] = {"type": "subscription_details", "subscription_details": {"subscription": subscription_id}}
    item |= fields
    return item | {"quantity_decimal": str(item["quantity"])}


@route("POST", "/v1/invoiceitems", ITEM)
def create_item(tx: Tx, p: Obj) -> Obj:
    customer = tx.get("customer", p["customer"], "customer")
    if ("amount" in p) == ("unit_amount_decimal" in p) or ("amount" in p and "quantity" in p):
        raise ApiError("Pass either amount, or unit_amount_decimal with an optional quantity.", param="amount")
    if p.get("period") and p["period"]["end"] < p["period"]["start"]:
        raise ApiError("The end of the period must be greater than or equal to its start.", param="period[end]")
    customer_balance.fix_currency(tx, customer, p.get("currency") or customer["currency"] or "usd")
    owners = {kind: tx.get(kind, p[kind], kind) for kind in ("invoice", "subscription") if p.get(kind)}
    for kind, owner in owners.items():
        if owner["customer"] != customer["id"]:
            raise ApiError(f"The {kind} belongs to another customer.", param=kind)
    unit, quantity = Decimal(p["amount" if "amount" in p else "unit_amount_decimal"]), p.get("quantity", 1)
    item = new_item(
        tx,
        customer,
        nearest(Fraction(unit) * quantity),
        p.get("subscription"),
        pricing={"type": "price_details", "unit_amount_decimal": f"{unit:f}"},
        quantity=quantity,
        tax_rates=discounts.tax_rates(tx, p.get("tax_rates")),
    )
    params.assign(item, p, "description discountable period")
    if invoice := owners.get("invoice"):
        _require_draft(invoice)
        if invoice["automatic_tax"]["enabled"] and item["amount"] < 0 and not tx.settings.taxed_invoices_take_credits:
            raise ApiError("A negative item cannot be added to an invoice with automatic tax.", param="amount")
        if sum("_item" in line for line in invoice["_lines"]) >= drafts.MAX_ITEMS:
            raise ApiError(f"An invoice can have at most {drafts.MAX_ITEMS} invoice items.", param="invoice")
        drafts.add_item(tx, invoice, item, lines.LATER_ITEM)
        lines.total_up(tx, invoice)
        publish(tx, invoice, "invoice.updated")
    return publish(tx, item, "invoiceitem.created")


def _require_draft(invoice: Obj) -> None:
    if invoice["status"] != "draft":
        message = (
            "Invoice items can only be added to or removed from draft invoices. This invoice is no longer editable."
        )
        raise ApiError(message, code="invoice_not_editable", param="invoice")


@route("DELETE", "/v1/invoiceitems/{invoiceitem}")
def delete_item(tx: Tx, p: Obj, item: Obj) -> Obj:
    if item["invoice"]:
        invoice = tx.get("invoice", item["invoice"])
        _require_draft(invoice)
        invoice["_lines"] = [line for line in invoice["_lines"] if line.get("_item") != item["id"]]
        lines.total_up(tx, invoice)
        publish(tx, invoice, "invoice.updated")
    return tx.delete(publish(tx, item, "invoiceitem.deleted"))


@route("GET", "/v1/invoiceitems", PAGING | CREATED | {"customer": str, "invoice": str, "pending": bool})
def list_items(tx: Tx, p: Obj) -> Obj:
    equal = picked(tx, p, "customer", "invoice")
    return page(tx, p, "invoiceitem", equal, lambda item: "pending" not in p or p["pending"] != bool(item["invoice"]))


retrievable("/v1/invoiceitems/{invoiceitem}")
