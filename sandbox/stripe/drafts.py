"""Making a draft invoice, and finalizing it."""

from sandbox.stripe import accounts, collection, customer_balance, discounts, lines, settlement, standing, tax
from sandbox.stripe.currencies import minimum_charge
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import action
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

MAX_ITEMS = 250
NULLS = """account_tax_ids application automatically_finalizes_at custom_fields default_payment_method default_source
    description due_date effective_at ending_balance footer from_invoice hosted_invoice_url invoice_pdf
    last_finalization_error latest_revision next_payment_attempt number on_behalf_of parent receipt_number rendering
    shipping_cost shipping_details statement_descriptor test_clock webhooks_delivered_at _subscription"""
ZEROS = """amount_overpaid amount_paid amount_paid_off_stripe amount_shipping attempt_count
    post_payment_credit_notes_amount pre_payment_credit_notes_amount _grace_ends"""


def new_draft(tx: Tx, customer: Obj, currency: str, reason: str) -> Obj:
    invoice = tx.new(
        "invoice",
        "in",
        NULLS,
        account_country="US",
        account_name=accounts.NAME,
        attempted=False,
        auto_advance=False,
        automatic_tax={"enabled": False} | dict.fromkeys(["disabled_reason", "liability", "provider", "status"]),
        billing_reason=reason,
        collection_method="charge_automatically",
        currency=currency,
        custom_fields=customer["invoice_settings"]["custom_fields"],
        customer=customer["id"],
        default_tax_rates=[],
        discounts=[],
        footer=customer["invoice_settings"]["footer"],
        issuer={"type": "self"},
        metadata={},
        payment_settings=dict.fromkeys(["default_mandate", "payment_method_options", "payment_method_types"]),
        period_end=tx.now,
        period_start=tx.now,
        status="draft",
        status_transitions=dict.fromkeys(["finalized_at", "marked_uncollectible_at", "paid_at", "voided_at"]),
        _lines=[],
        _recounts=False,
        **dict.fromkeys(ZEROS.split(), 0),
    )
    return invoice | _customer_details(customer)


def _customer_details(customer: Obj) -> Obj:
    names = ("address", "email", "name", "phone", "shipping", "tax_exempt")
    tax_ids = [{"type": each["type"], "value": each["value"]} for each in tax.ids_of(customer)]
    return {f"customer_{name}": customer[name] for name in names} | {"customer_tax_ids": tax_ids}


def link_to(invoice: Obj, subscription: Obj) -> None:
    details = {"metadata": subscription["metadata"], "subscription": subscription["id"]}
    invoice["parent"] = {"type": "subscription_details", "quote_details": None, "subscription_details": details}
    invoice["_subscription"] = subscription["id"]


def pending_items(tx: Tx, customer_id: str, subscription_id: str | None) -> list[Obj]:
    """The items that an invoice sweeps up: those pinned to its subscription, and every unpinned one."""
    found = tx.find("invoiceitem", _pending_for=customer_id)
    return [item for item in found if item["_subscription"] in (None, subscription_id)][-MAX_ITEMS:]


def add_item(tx: Tx, invoice: Obj, item: Obj, rank: int) -> None:
    item.update(invoice=invoice["id"], _pending_for=None)
    invoice["_lines"].append(lines.item_line(tx, tx.save(item), rank))


def subscription_draft(tx: Tx, subscription: Obj, reason: str, own_lines: list[Obj]) -> Obj | None:
    """An unannounced draft of these lines and the pending items, or None when it would be empty."""
    pending = pending_items(tx, subscription["customer"], subscription["id"])
    if not own_lines and not pending:
        return None
    invoice = new_draft(tx, tx.get("customer", subscription["customer"]), subscription["currency"], reason)
    link_to(invoice, subscription)
    invoice.update(
        collection_method=subscription["collection_method"],
        default_tax_rates=subscription["default_tax_rates"],
        discounts=discounts.take_for_invoice(tx, subscription),
        _lines=own_lines,
    )
    tax.set_enabled(invoice, subscription["automatic_tax"]["enabled"])
    if subscription["collection_method"] == "send_invoice":
        invoice["due_date"] = tx.now + subscription["days_until_due"] * DAY
    for item in pending:
        add_item(tx, invoice, item, lines.PENDING_ITEM)
    lines.total_up(tx, invoice)
    subscription["latest_invoice"] = invoice["id"]
    return invoice


def finalize(tx: Tx, invoice: Obj, *, recount: bool) -> ApiError | None:
    """Freeze a draft. When that fails it stays a draft, and the error is returned."""
    customer = tx.get("customer", invoice["customer"])
    if recount and invoice["_recounts"]:
        lines.recount(tx, invoice)
    if tx.settings.without_tax_location == "drop_tax" and _lacks_location(invoice, customer):
        tax.set_enabled(invoice, False, "finalization_requires_location_inputs")
    lines.total_up(tx, invoice)
    if error := _obstacle(tx, invoice, customer):
        invoice["last_finalization_error"] = error.body["error"]
        standing.set_auto_advance(tx, invoice, False)
        publish(tx, invoice, "invoice.finalization_failed")
        error.keeps_writes = True
        return error
    number = f"{customer['invoice_prefix']}-{customer['next_invoice_sequence']:04}"
    customer["next_invoice_sequence"] += 1
    tx.save(customer)
    invoice.update(_customer_details(customer), status="open", number=number, last_finalization_error=None)
    invoice.update(effective_at=invoice["effective_at"] or tx.now, webhooks_delivered_at=invoice["created"])
    invoice["status_transitions"] = invoice["status_transitions"] | {"finalized_at": tx.now}
    _apply_balance(tx, invoice, customer)
    standing.set_auto_advance(tx, invoice, invoice["auto_advance"])
    if not invoice["amount_due"]:
        tx.save(invoice)
        settlement.close(tx, invoice, "paid", "invoice.finalized", "invoice.paid", "invoice.payment_succeeded")
        return None
    collection.open_default_payment(tx, invoice)
    if invoice["due_date"]:
        tx.schedule("fall_due", invoice["id"], invoice["due_date"])
    publish(tx, invoice, "invoice.finalized", "invoice.updated")
    return None


def _lacks_location(invoice: Obj, customer: Obj) -> bool:
    return invoice["automatic_tax"]["enabled"] and tax.place_of(customer) is None


def _obstacle(tx: Tx, invoice: Obj, customer: Obj) -> ApiError | None:
    if _lacks_location(invoice, customer):
        return tax.location_error()
    if code := invoice.get("_obstacle") or customer.get("_obstacle"):
        return ApiError(f"The invoice could not be finalized: {code}.", code=code)
    if invoice["amount_due"] > tx.settings.largest_invoice:
        return ApiError("The amount due is above the maximum that can be charged.", code="amount_too_large")
    return None


def _apply_balance(tx: Tx, invoice: Obj, customer: Obj) -> None:
    """Credit that is left over, and a debt too small to charge, stay on the customer."""
    owed = invoice["total"] + customer["balance"]
    too_small = 0 < owed < minimum_charge(invoice["currency"])
    invoice["ending_balance"] = owed if owed < 0 or too_small else 0
    invoice["amount_due"] = invoice["amount_remaining"] = owed - invoice["ending_balance"]
    if change := invoice["ending_balance"] - customer["balance"]:
        kind = "invoice_too_small" if too_small else "applied_to_invoice"
        customer_balance.adjust(tx, customer, change, kind, invoice=invoice["id"])


@action
def finalize_automatically(tx: Tx, invoice: Obj) -> None:
    finalize(tx, invoice, recount=True)
    if invoice["collection_method"] == "charge_automatically":
        collection.collect_automatically(tx, invoice)


@action
def fall_due(tx: Tx, invoice: Obj) -> None:
    if invoice["status"] == "open":
        standing.follow_invoice(tx, invoice, in_arrears=True)
