"""The invoice routes."""

from sandbox.stripe import (
    collection,
    customer_balance,
    discounts,
    drafts,
    lines,
    params,
    payment_methods,
    payment_records,
    settlement,
    standing,
    tax,
)
from sandbox.stripe.customers import CUSTOM_FIELDS
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.render import render
from sandbox.stripe.routing import CREATED, PAGING, page, page_of, picked, retrievable, route
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

COLLECTION_METHODS = ("charge_automatically", "send_invoice")
DRAFT_ONLY = {
    "automatic_tax": tax.AUTOMATIC,
    "automatically_finalizes_at": int,
    "collection_method": COLLECTION_METHODS,
    "custom_fields": CUSTOM_FIELDS,
    "days_until_due": params.at_least(0),
    "default_tax_rates": [str],
    "discounts": discounts.DISCOUNTS,
    "due_date": int,
    "effective_at": int,
}
EDITS = DRAFT_ONLY | {
    "auto_advance": bool,
    "default_payment_method": str,
    "description": params.text(1500),
    "footer": str,
    "metadata": params.metadata,
    "payment_settings": {"payment_method_types": [collection.METHOD_TYPES]},
}
CREATE = {
    "customer!": str,
    "currency": params.currency,
    "subscription": str,
    "pending_invoice_items_behavior": ("exclude", "include"),
}


@route("POST", "/v1/invoices", EDITS | CREATE)
def create_invoice(tx: Tx, p: Obj) -> Obj:
    customer = tx.get("customer", p["customer"], "customer")
    invoice = drafts.new_draft(tx, customer, p.get("currency") or customer["currency"] or "usd", "manual")
    customer_balance.fix_currency(tx, customer, invoice["currency"])
    pending = []
    if subscription_id := p.get("subscription"):
        subscription = tx.get("subscription", subscription_id, "subscription")
        if subscription["customer"] != customer["id"]:
            raise ApiError("The subscription belongs to another customer.", param="subscription")
        drafts.link_to(invoice, subscription)
        pending = [item for item in drafts.pending_items(tx, customer["id"], subscription_id) if item["_subscription"]]
    elif p.get("pending_invoice_items_behavior") == "include":
        pending = tx.find("invoiceitem", _pending_for=customer["id"])[-drafts.MAX_ITEMS :]
    for item in pending:
        drafts.add_item(tx, invoice, item, lines.PENDING_ITEM)
    return publish(tx, _edit(tx, p, invoice), "invoice.created")


@route("POST", "/v1/invoices/{invoice}", EDITS)
def update_invoice(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] != "draft" and (frozen := sorted(p.keys() & DRAFT_ONLY)):
        raise ApiError("Finalized invoices can't be updated in this way.", code="invoice_not_editable", param=frozen[0])
    if "auto_advance" in p and invoice["status"] not in ("draft", "open"):
        raise ApiError("auto_advance can only be changed on draft and open invoices.", param="auto_advance")
    before = render(tx, invoice)
    return publish(tx, _edit(tx, p, invoice), "invoice.updated", before=before)


def _edit(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    payment_methods.owned(tx, p.get("default_payment_method"), invoice["customer"], "default_payment_method")
    if len(p.get("custom_fields") or []) > 4:
        raise ApiError("An invoice can have at most 4 custom fields.", param="custom_fields")
    params.assign(invoice, p, "collection_method custom_fields default_payment_method description effective_at footer")
    if types := (p.get("payment_settings") or {}).get("payment_method_types"):
        collection.offer_methods(tx, invoice, types)
    if invoice["status"] == "draft":
        _set_due_date(p, invoice)
        if "discounts" in p:
            invoice["discounts"] = discounts.redeem(tx, invoice, p["discounts"], tx.now)
        if "default_tax_rates" in p:
            invoice["default_tax_rates"] = discounts.tax_rates(tx, p["default_tax_rates"])
        tax.switch(tx, invoice, p.get("automatic_tax"))
        lines.total_up(tx, invoice)
    if finalizes_at := p.get("automatically_finalizes_at"):
        if finalizes_at <= tx.now:
            raise ApiError("automatically_finalizes_at must be in the future.", param="automatically_finalizes_at")
        invoice["_grace_ends"] = finalizes_at
        standing.set_auto_advance(tx, invoice, True, wait=0)
    elif p.get("auto_advance", invoice["auto_advance"]) != invoice["auto_advance"]:
        standing.set_auto_advance(tx, invoice, p["auto_advance"])
    elif "collection_method" in p and invoice["auto_advance"]:
        standing.set_auto_advance(tx, invoice, True, wait=invoice["automatically_finalizes_at"] - tx.now)
    return invoice


def _set_due_date(p: Obj, invoice: Obj) -> None:
    due = invoice["created"] + p["days_until_due"] * DAY if "days_until_due" in p else p.get("due_date")
    if invoice["collection_method"] == "send_invoice":
        invoice["due_date"] = due or invoice["due_date"]
        if not invoice["due_date"]:
            raise ApiError("If sending an invoice to the customer, you must specify days_until_due or due_date.")
    elif due:
        raise ApiError("You can only specify a due date if the collection method is 'send_invoice'.")
    else:
        invoice["due_date"] = None


def _finalize(tx: Tx, invoice: Obj) -> None:
    if error := drafts.finalize(tx, invoice, recount=tx.settings.recompute_on_api_finalize):
        raise error


@route("POST", "/v1/invoices/{invoice}/finalize", {"auto_advance": bool})
def finalize_invoice(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] != "draft":
        raise ApiError("This invoice is already finalized, you can't re-finalize a non-draft invoice.")
    invoice["auto_advance"] = p.get("auto_advance", invoice["auto_advance"])
    _finalize(tx, invoice)
    return invoice


@route("POST", "/v1/invoices/{invoice}/pay", {"payment_method": str, "paid_out_of_band": bool, "off_session": bool})
def pay_invoice(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] in ("paid", "void"):
        raise ApiError(f"Invoice is already {invoice['status']}")
    if invoice["status"] == "draft":
        _finalize(tx, invoice)
        if invoice["status"] == "paid":
            return invoice
    settlement.refuse_in_flight(tx, invoice)
    if p.get("paid_out_of_band"):
        payment_records.pay_out_of_band(tx, invoice)
    elif error := collection.charge_invoice(tx, invoice, _method_to_charge(tx, p.get("payment_method"), invoice)):
        raise error
    return invoice


def _method_to_charge(tx: Tx, chosen: str | None, invoice: Obj) -> Obj:
    if chosen in payment_methods.TEST_METHODS:
        return payment_methods.from_test_id(tx, chosen)
    if chosen:
        payment_methods.owned(tx, chosen, invoice["customer"], "payment_method")
        return tx.get("payment_method", chosen, "payment_method")
    if method := collection.default_method(tx, invoice):
        return method
    raise ApiError("There is no `default_payment_method` set on this Customer or Invoice.", status=402)


@route("POST", "/v1/invoices/{invoice}/void")
def void_invoice(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] not in ("open", "uncollectible"):
        raise ApiError(f"You can only void open or uncollectible invoices. This invoice is {invoice['status']}.")
    if invoice["amount_paid"] or invoice["pre_payment_credit_notes_amount"]:
        raise ApiError("An invoice with payments or credit notes cannot be voided.")
    settlement.refuse_in_flight(tx, invoice)
    return settlement.void(tx, invoice)


@route("POST", "/v1/invoices/{invoice}/mark_uncollectible")
def mark_uncollectible(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] != "open":
        raise ApiError(f"You can only mark open invoices uncollectible. This invoice is {invoice['status']}.")
    settlement.refuse_in_flight(tx, invoice)
    return settlement.close(tx, invoice, "uncollectible", "invoice.marked_uncollectible")


@route("DELETE", "/v1/invoices/{invoice}")
def delete_invoice(tx: Tx, p: Obj, invoice: Obj) -> Obj:
    if invoice["status"] != "draft" or invoice["billing_reason"] != "manual":
        raise ApiError("You can only delete draft invoices that were not created by a subscription.")
    for item in tx.find("invoiceitem", invoice=invoice["id"]):
        tx.delete(publish(tx, item, "invoiceitem.deleted"))
    standing.set_auto_advance(tx, invoice, False)
    return tx.delete(publish(tx, invoice, "invoice.deleted"))


FILTERS = {
    "collection_method": COLLECTION_METHODS,
    "customer": str,
    "status": ("draft", "open", "paid", "uncollectible", "void"),
    "subscription": str,
}


@route("GET", "/v1/invoices", PAGING | CREATED | FILTERS)
def list_invoices(tx: Tx, p: Obj) -> Obj:
    equal = picked(
        tx, p | {"_subscription": p.get("subscription")}, "collection_method", "customer", "status", "_subscription"
    )
    return page(tx, p, "invoice", equal)


retrievable("/v1/invoices/{invoice}")


@route("GET", "/v1/invoices/{}/lines", PAGING)
def list_lines(tx: Tx, p: Obj, invoice_id: str) -> Obj:
    previewed = tx.recall(invoice_id) if invoice_id.startswith("upcoming_") else None
    return page_of(tx.get("invoice", invoice_id)["_lines"] if previewed is None else previewed, p)
