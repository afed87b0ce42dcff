"""The account's own money: balance transactions, fees, the balance and payouts. Everything settles in dollars."""

import math
from fractions import Fraction

from sandbox.stripe.currencies import cents_per_minor_unit
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.pricing import nearest
from sandbox.stripe.routing import CREATED, PAGING, action, listable, page, picked, retrievable, route
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

NOT_PAID_OUT = "none"


def to_cents(amount: int, currency: str) -> int:
    return nearest(amount * Fraction(cents_per_minor_unit(currency)))


def _next_midnight(timestamp: int) -> int:
    return (timestamp // DAY + 1) * DAY


def book(tx: Tx, source: Obj, amount: int, kind: str, category: str, fee: int = 0, wait_days: int = 0) -> Obj:
    """Record money moving. ``amount`` is in the source's currency and ``fee`` is in cents."""
    cents, currency = to_cents(amount, source["currency"]), source["currency"]
    words = "Dispute fee" if category == "dispute" else "Stripe processing fees"
    detail = {"amount": fee, "application": None, "currency": "usd", "description": words, "type": "stripe_fee"}
    entry = {
        "id": tx.new_id("txn"),
        "object": "balance_transaction",
        "amount": cents,
        "available_on": (tx.now // DAY + wait_days) * DAY if wait_days else tx.now,
        "balance_type": "payments",
        "created": tx.now,
        "currency": "usd",
        "description": source.get("description"),
        "exchange_rate": None if currency == "usd" else float(cents_per_minor_unit(currency)),
        "fee": fee,
        "fee_details": [detail] if fee else [],
        "net": cents - fee,
        "reporting_category": category,
        "source": source["id"],
        "type": kind,
        "_payout": NOT_PAID_OUT,
    }
    if kind != "payout":
        _plan_payout(tx, _next_midnight(entry["available_on"] - 1))
    return tx.save(entry)


@action
def book_charge(tx: Tx, charge: Obj) -> None:
    """A card charge gets its balance transaction a little after it succeeds, and a bank debit as soon as it begins."""
    if charge["balance_transaction"]:
        return
    cents = to_cents(charge["amount"], charge["currency"])
    if charge["payment_method_details"]["type"] == "card":
        kind, fee = "charge", nearest(cents * Fraction(29, 1000)) + 30
    else:
        kind, fee = "payment", min(nearest(cents * Fraction(8, 1000)), 500)
    days = 2 + (math.ceil(tx.settings.ach_days) if charge["status"] == "pending" else 0)
    charge["balance_transaction"] = book(tx, charge, charge["amount"], kind, "charge", fee, wait_days=days)["id"]
    publish(tx, charge, "charge.updated")


def undo_debit(tx: Tx, charge: Obj) -> None:
    """A debit that fails keeps its balance transaction, and a second one takes the money back."""
    fee = tx.get("balance_transaction", charge["balance_transaction"])["fee"]
    entry = book(tx, charge, -charge["amount"], "payment_failure_refund", "charge_failure", -fee, wait_days=2)
    charge["failure_balance_transaction"] = entry["id"]


def _plan_payout(tx: Tx, due: int) -> None:
    planned = tx.db.execute("SELECT due FROM jobs WHERE action = 'pay_out' AND target = ?", (tx.account,)).fetchone()
    if tx.settings.automatic_payouts and (planned is None or due < planned[0]):
        tx.schedule("pay_out", tx.account, due)


@action
def pay_out(tx: Tx, account: Obj) -> None:
    """Pay out all that is available. A negative balance waits for more money."""
    waiting = tx.find("balance_transaction", _payout=NOT_PAID_OUT)
    if later := [entry["available_on"] for entry in waiting if entry["available_on"] > tx.now]:
        _plan_payout(tx, min(later))
    available = [entry for entry in waiting if entry["available_on"] <= tx.now]
    if (amount := sum(entry["net"] for entry in available)) <= 0:
        return
    payout = tx.new(
        "payout",
        "po",
        """destination failure_balance_transaction failure_code failure_message original_payout reversed_by
        statement_descriptor""",
        amount=amount,
        arrival_date=tx.now + DAY,
        automatic=True,
        currency="usd",
        description="STRIPE PAYOUT",
        metadata={},
        method="standard",
        reconciliation_status="in_progress",
        source_type="card",
        status="in_transit",
        type="bank_account",
    )
    own = book(tx, payout, -amount, "payout", "payout")
    for entry in [*available, own]:
        entry["_payout"] = payout["id"]
        tx.save(entry)
    payout["balance_transaction"] = own["id"]
    publish(tx, payout, "payout.created")
    tx.schedule("complete_payout", payout["id"], payout["arrival_date"])


@action
def complete_payout(tx: Tx, payout: Obj) -> None:
    payout.update(status="paid", reconciliation_status="completed")
    publish(tx, payout, "payout.paid", "payout.reconciliation_completed")


def fail_payout(tx: Tx, payout: Obj, code: str) -> Obj:
    """The bank returns a payout, even one that was paid. The money joins the next."""
    if payout["status"] == "failed":
        raise ApiError(f"Payout {payout['id']} has already failed.")
    tx.schedule("complete_payout", payout["id"], None)
    returned = book(tx, payout, payout["amount"], "payout_failure", "payout_reversal")
    payout.update(status="failed", reconciliation_status="completed", failure_balance_transaction=returned["id"])
    payout.update(failure_code=code, failure_message=f"The bank returned the payout: {code}.")
    return publish(tx, payout, "payout.failed")


@route("GET", "/v1/balance")
def retrieve_balance(tx: Tx, p: Obj) -> Obj:
    sums = {"available": 0, "pending": 0}
    for entry in tx.scan("balance_transaction", {"_payout": NOT_PAID_OUT}):
        sums["available" if entry["available_on"] <= tx.now else "pending"] += entry["net"]
    funds = {name: [{"amount": amount, "currency": "usd"}] for name, amount in sums.items()}
    return {"object": "balance", "livemode": False, **funds}


@route(
    "GET", "/v1/balance_transactions", PAGING | CREATED | dict.fromkeys(["currency", "payout", "source", "type"], str)
)
def list_entries(tx: Tx, p: Obj) -> Obj:
    equal = picked(tx, p, "currency", "source", "type")
    if p.get("payout"):
        if tx.get("payout", p["payout"], "payout")["reconciliation_status"] != "completed":
            raise ApiError("A payout's transactions can be listed once its reconciliation is complete.", param="payout")
        equal["_payout"] = p["payout"]
    return page(tx, p, "balance_transaction", equal)


retrievable("/v1/balance_transactions/{balance_transaction}")
listable("/v1/payouts", "payout", {"status": str})
retrievable("/v1/payouts/{payout}")
