"""What payments do to an invoice, and how it closes."""

from sandbox.stripe import customer_balance, standing
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import CREATED, PAGING, page, picked, retrievable, route
from sandbox.stripe.store import Obj, Tx

STAMPS = {"paid": "paid_at", "void": "voided_at", "uncollectible": "marked_uncollectible_at"}


def new_payment(tx: Tx, invoice: Obj, source: Obj, amount: int, *, is_default: bool = False) -> Obj:
    """Tie a payment intent or a payment record to an invoice."""
    payment = tx.new(
        "invoice_payment",
        "inpay",
        "amount_paid",
        amount_requested=amount,
        currency=invoice["currency"],
        invoice=invoice["id"],
        is_default=is_default,
        payment={"type": source["object"], source["object"]: source["id"]},
        status="open",
        status_transitions={"canceled_at": None, "paid_at": None},
        _payment=source["id"],
    )
    return tx.save(payment)


def open_intents(tx: Tx, invoice: Obj) -> list[tuple[Obj, Obj]]:
    payments = tx.find("invoice_payment", invoice=invoice["id"], status="open", is_default=True)
    return [(payment, tx.get("payment_intent", payment["_payment"])) for payment in payments]


def in_flight(tx: Tx, invoice: Obj) -> bool:
    return any(intent["status"] == "processing" for _, intent in open_intents(tx, invoice))


def refuse_in_flight(tx: Tx, invoice: Obj) -> None:
    if in_flight(tx, invoice):
        raise ApiError("This invoice has a payment that is still processing. Wait until it succeeds or fails.")


def receive(tx: Tx, payment: Obj) -> None:
    """Count a payment against its invoice. Anything above what was owed becomes the customer's credit."""
    invoice, amount = tx.get("invoice", payment["invoice"]), payment["amount_requested"]
    payment.update(status="paid", amount_paid=amount, status_transitions={"canceled_at": None, "paid_at": tx.now})
    publish(tx, payment, "invoice_payment.paid")
    through_stripe = payment["payment"]["type"] == "payment_intent"
    invoice["amount_paid"] += amount
    invoice["amount_paid_off_stripe"] += 0 if through_stripe else amount
    if (excess := amount - invoice["amount_remaining"]) > 0:
        invoice["amount_overpaid"] += excess
        customer = tx.get("customer", invoice["customer"])
        customer_balance.adjust(tx, customer, -excess, "invoice_overpaid", invoice=invoice["id"])
    reduce(tx, invoice, amount, *(["invoice.payment_succeeded"] if through_stripe else []))
    if excess > 0:
        publish(tx, invoice, "invoice.overpaid")


def reduce(tx: Tx, invoice: Obj, amount: int, *events_if_paid: str) -> None:
    """Change what is left to pay, and with it the amount that the pay page asks for."""
    invoice["amount_remaining"] = max(invoice["amount_remaining"] - amount, 0)
    if not invoice["amount_remaining"] and invoice["status"] != "paid":
        close(tx, invoice, "paid", "invoice.paid", *events_if_paid)
        return
    for payment, intent in open_intents(tx, invoice):
        if intent["status"] != "processing":
            payment["amount_requested"] = intent["amount"] = invoice["amount_remaining"]
            tx.save(payment)
            tx.save(intent)
    publish(tx, invoice, "invoice.updated")


def close(tx: Tx, invoice: Obj, status: str, *events: str) -> Obj:
    invoice.update(status=status, attempted=invoice["attempted"] or status == "paid")
    invoice["status_transitions"] = invoice["status_transitions"] | {STAMPS[status]: tx.now}
    standing.set_auto_advance(tx, invoice, False)
    tx.schedule("fall_due", invoice["id"], None)
    for payment, intent in open_intents(tx, invoice) if status != "uncollectible" else []:
        if intent["status"] != "processing":
            payment.update(status="canceled", status_transitions={"canceled_at": tx.now, "paid_at": None})
            tx.save(payment)
            intent.update(status="canceled", canceled_at=tx.now)
            publish(tx, intent, "payment_intent.canceled")
    publish(tx, invoice, *events, "invoice.updated")
    standing.follow_invoice(tx, invoice, in_arrears=False)
    return invoice


def void(tx: Tx, invoice: Obj) -> Obj:
    if used := invoice["starting_balance"] - invoice["ending_balance"]:
        customer = tx.get("customer", invoice["customer"])
        customer_balance.adjust(tx, customer, used, "unapplied_from_invoice", invoice=invoice["id"])
    return close(tx, invoice, "void", "invoice.voided")


FILTERS = {
    "invoice": str,
    "status": ("canceled", "open", "paid"),
    "payment": {"type!": ("payment_intent", "payment_record"), "payment_intent": str, "payment_record": str},
}


@route("GET", "/v1/invoice_payments", PAGING | CREATED | FILTERS)
def list_payments(tx: Tx, p: Obj) -> Obj:
    equal = picked(tx, p, "invoice", "status")
    if source := p.get("payment"):
        equal["_payment"] = source.get(source["type"]) or ""
    return page(tx, p, "invoice_payment", equal)


retrievable("/v1/invoice_payments/{invoice_payment}")
