"""Credit notes. They cut what is still owed first; the caller says where the rest goes."""

from fractions import Fraction

from sandbox.stripe import customer_balance, discounts, lines, params, refunds, settlement
from sandbox.stripe.currencies import display
from sandbox.stripe.errors import ApiError, missing, required
from sandbox.stripe.events import publish
from sandbox.stripe.pricing import nearest
from sandbox.stripe.routing import PAGING, listable, page_of, retrievable, route
from sandbox.stripe.store import Obj, Tx

LINE = {
    "type!": ("custom_line_item", "invoice_line_item"),
    "amount": params.at_least(1),
    "description": str,
    "invoice_line_item": str,
    "quantity": params.at_least(1),
    "tax_rates": [str],
    "unit_amount": params.at_least(1),
}
CREDIT_NOTE = {
    "invoice!": str,
    "amount": params.at_least(1),
    "credit_amount": params.at_least(0),
    "effective_at": int,
    "email_type": ("credit_note", "none"),
    "lines": [LINE],
    "memo": str,
    "metadata": params.metadata,
    "out_of_band_amount": params.at_least(0),
    "reason": ("duplicate", "fraudulent", "order_change", "product_unsatisfactory"),
    "refund_amount": params.at_least(0),
    "refunds": [{"refund!": str, "amount_refunded": params.at_least(1), "type": ("refund",)}],
}


@route("POST", "/v1/credit_notes", CREDIT_NOTE)
def create_credit_note(tx: Tx, p: Obj) -> Obj:
    invoice = tx.get("invoice", p["invoice"], "invoice")
    is_barred = invoice["status"] == "uncollectible" and not tx.settings.written_off_invoices_take_credit_notes
    if is_barred or invoice["status"] in ("draft", "void"):
        raise ApiError(f"You cannot issue a credit note for a {invoice['status']} invoice.", param="invoice")
    if bool(p.get("amount")) == bool(p.get("lines")):
        raise ApiError("Exactly one of these parameters is required: amount, lines.")
    settlement.refuse_in_flight(tx, invoice)
    earlier = tx.find("credit_note", invoice=invoice["id"])
    issued = [note for note in earlier if note["status"] == "issued"]
    note = _new_note(tx, invoice, p.get("lines") or [{"type": "custom_line_item", "unit_amount": p["amount"]}], issued)
    if note["total"] > (left := invoice["total"] - sum(each["total"] for each in issued)):
        most = display(max(left, 0), invoice["currency"])
        raise ApiError(f"The credit note's amount cannot exceed the {most} left to credit.", param="amount")
    before = min(note["total"], invoice["amount_remaining"])
    after = note["total"] - before
    note.update(number=f"{invoice['number']}-CN-{len(earlier) + 1:02}", pre_payment_amount=before)
    note.update(
        post_payment_amount=after, type="mixed" if before and after else "post_payment" if after else "pre_payment"
    )
    _give_back(tx, p, note, invoice, issued)
    note["_emailed"] = p.get("email_type") != "none"
    publish(tx, params.assign(note, p, "effective_at memo reason"), "credit_note.created")
    invoice["post_payment_credit_notes_amount"] += after
    _reduce_debt(tx, invoice, before)
    return note


def _reduce_debt(tx: Tx, invoice: Obj, amount: int) -> None:
    invoice["pre_payment_credit_notes_amount"] += amount
    invoice["amount_due"] -= amount
    settlement.reduce(tx, invoice, amount)


def _new_note(tx: Tx, invoice: Obj, sent_lines: list[Obj], issued: list[Obj]) -> Obj:
    made: list[Obj] = []
    for sent in sent_lines:
        made.append(_line(tx, invoice, sent, [line for note in issued for line in note["_lines"]] + made))
    subtotal, discount = sum(line["amount"] for line in made), sum(line["discount_amount"] for line in made)
    taxes = lines.sum_taxes(made)
    total, included = subtotal - discount + lines.tax_sum(taxes, "exclusive"), lines.tax_sum(taxes, "inclusive")
    note = tx.new(
        "credit_note",
        "cn",
        "customer_balance_transaction memo out_of_band_amount reason shipping_cost voided_at",
        amount=total,
        amount_shipping=0,
        currency=invoice["currency"],
        customer=invoice["customer"],
        discount_amount=discount,
        discount_amounts=[each for line in made for each in line["discount_amounts"]],
        effective_at=tx.now,
        invoice=invoice["id"],
        pretax_credit_amounts=[],
        status="issued",
        subtotal=subtotal,
        subtotal_excluding_tax=subtotal - included,
        total=total,
        total_excluding_tax=subtotal - discount - included,
        total_taxes=taxes,
        _lines=made,
    )
    return note | {"pdf": f"https://pay.stripe.invalid/credit_notes/{note['id']}/pdf"}


def _line(tx: Tx, invoice: Obj, sent: Obj, credited: list[Obj]) -> Obj:
    line = {"id": tx.new_id("cnli"), "object": "credit_note_line_item", "livemode": False, "type": sent["type"]}
    line |= {"description": sent.get("description"), "quantity": sent.get("quantity"), "pretax_credit_amounts": []}
    if sent["type"] == "invoice_line_item":
        return line | _part_of_invoice_line(invoice, sent, credited)
    if "unit_amount" not in sent:
        raise required("lines[unit_amount]")
    amount, rates = sent["unit_amount"] * sent.get("quantity", 1), discounts.tax_rates(tx, sent.get("tax_rates"))
    line |= {"amount": amount, "quantity": sent.get("quantity", 1), "unit_amount": sent["unit_amount"]}
    return line | {
        "discount_amount": 0,
        "discount_amounts": [],
        "tax_rates": rates,
        "taxes": lines.line_taxes(amount, rates),
    }


def _part_of_invoice_line(invoice: Obj, sent: Obj, credited: list[Obj]) -> Obj:
    """Part of a line takes the same part of its discounts and taxes."""
    source = next((line for line in invoice["_lines"] if line["id"] == sent.get("invoice_line_item")), None)
    if source is None:
        raise missing("invoice line item", sent.get("invoice_line_item") or "", "lines")
    amount = sent.get("amount") or nearest(
        Fraction(source["amount"] * sent.get("quantity", 0), source["quantity"] or 1)
    )
    taken = sum(line["amount"] for line in credited if line.get("invoice_line_item") == source["id"])
    if not 0 < amount <= source["amount"] - taken:
        raise ApiError(f"Line {source['id']} can be credited for at most {source['amount'] - taken}.", param="lines")

    def scaled(entry: Obj) -> Obj:
        names = entry.keys() & {"amount", "taxable_amount"}
        return entry | {name: nearest(Fraction(entry[name] * amount, source["amount"])) for name in names}

    cuts = [scaled(each) for each in source["discount_amounts"]]
    return {
        "amount": amount,
        "description": source["description"],
        "discount_amount": sum(each["amount"] for each in cuts),
        "discount_amounts": cuts,
        "invoice_line_item": source["id"],
        "tax_rates": source["_tax_rates"] or invoice["default_tax_rates"],
        "taxes": [scaled(each) for each in source["taxes"]],
    }


def _give_back(tx: Tx, p: Obj, note: Obj, invoice: Obj, issued: list[Obj]) -> None:
    """Split what had already been paid among refunds, customer credit and money returned outside Stripe."""
    intents = [
        payment["payment"].get("payment_intent") for payment in tx.find("invoice_payment", invoice=invoice["id"])
    ]
    charges = [charge for each in intents if each for charge in tx.find("charge", payment_intent=each, paid=True)]
    note["refunds"] = []
    for sent in p.get("refunds") or []:
        refund = tx.get("refund", sent["refund"], "refunds")
        links = [link for each in [*issued, note] for link in each["refunds"] if link["refund"] == refund["id"]]
        amount = sent.get("amount_refunded", refund["amount"])
        if refund["payment_intent"] not in intents or amount + _refunded(links) > refund["amount"]:
            raise ApiError("A linked refund must be of this invoice's payment, and is counted once.", param="refunds")
        note["refunds"].append({"amount_refunded": amount, "refund": refund["id"], "type": "refund"})
    parts = [p.get(name, 0) for name in ("refund_amount", "credit_amount", "out_of_band_amount")]
    if sum(parts) + _refunded(note["refunds"]) != note["post_payment_amount"]:
        raise ApiError(
            "The sum of refunds, credit amount and out of band amount must equal the credit note's "
            f"post_payment_amount ({display(note['post_payment_amount'], note['currency'])})."
        )
    to_refund, to_credit, out_of_band = parts
    if to_refund:
        if not charges:
            raise ApiError("This invoice has no Stripe payment to refund.", param="refund_amount")
        refund = refunds.create_refund(tx, {"charge": charges[0]["id"], "amount": to_refund})
        note["refunds"].append({"amount_refunded": to_refund, "refund": refund["id"], "type": "refund"})
    if to_credit:
        customer = tx.get("customer", invoice["customer"])
        entry = customer_balance.adjust(tx, customer, -to_credit, "credit_note", credit_note=note["id"])
        note["customer_balance_transaction"] = entry["id"]
    note["out_of_band_amount"] = out_of_band or None


def _refunded(links: list[Obj]) -> int:
    return sum(link["amount_refunded"] for link in links)


@route("POST", "/v1/credit_notes/{credit_note}/void")
def void_credit_note(tx: Tx, p: Obj, note: Obj) -> Obj:
    invoice = tx.get("invoice", note["invoice"])
    if note["status"] == "void" or invoice["status"] != "open":
        raise ApiError("Only an issued credit note on an open invoice can be voided.")
    note.update(status="void", voided_at=tx.now)
    publish(tx, note, "credit_note.voided")
    _reduce_debt(tx, invoice, -note["pre_payment_amount"])
    return note


listable("/v1/credit_notes", "credit_note", {"customer": str, "invoice": str})
retrievable("/v1/credit_notes/{credit_note}")
route("GET", "/v1/credit_notes/{credit_note}/lines", PAGING)(lambda tx, p, note: page_of(note["_lines"], p))
