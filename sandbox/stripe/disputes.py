"""Disputes. The money and a fee leave at once; a win returns the money and not the fee."""

from sandbox.stripe import cash
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.routing import action, listable, retrievable
from sandbox.stripe.settings import DAY
from sandbox.stripe.store import Obj, Tx

FEE_CENTS = 1500
RESPONSE_DAYS = 14


@action
def open_dispute(tx: Tx, charge: Obj, reason: str = "fraudulent", amount: int | None = None) -> Obj:
    amount = charge["amount"] if amount is None else amount
    if charge["status"] != "succeeded" or charge["disputed"] or not 0 < amount <= charge["amount"]:
        raise ApiError("Only a successful charge can be disputed, once, for up to its amount.")
    tx.schedule("open_dispute", charge["id"], None)
    cash.book_charge(tx, charge)
    due_by = (tx.now // DAY + RESPONSE_DAYS + 1) * DAY - 1
    details = {"due_by": due_by, "has_evidence": False, "past_due": False, "submission_count": 0}
    dispute = tx.new(
        "dispute",
        "du",
        amount=amount,
        charge=charge["id"],
        currency=charge["currency"],
        enhanced_eligibility_types=[],
        evidence={"enhanced_evidence": {}},
        evidence_details=details | {"enhanced_eligibility": {}},
        is_charge_refundable=False,
        metadata={},
        payment_intent=charge["payment_intent"],
        reason=reason,
        status="needs_response",
    )
    dispute["_entries"] = [cash.book(tx, dispute, -amount, "adjustment", "dispute", FEE_CENTS)["id"]]
    charge["disputed"] = True
    tx.save(charge)
    tx.schedule("close_dispute", dispute["id"], due_by + 1)
    return publish(tx, dispute, "charge.dispute.created", "charge.dispute.funds_withdrawn")


@action
def close_dispute(tx: Tx, dispute: Obj, won: bool = False) -> Obj:
    """A dispute that is still open at its deadline is lost."""
    if dispute["status"] in ("won", "lost"):
        raise ApiError(f"Dispute {dispute['id']} is already closed.")
    tx.schedule("close_dispute", dispute["id"], None)
    dispute.update(status="won" if won else "lost", is_charge_refundable=won)
    if won:
        dispute["_entries"].append(cash.book(tx, dispute, dispute["amount"], "adjustment", "dispute_reversal")["id"])
    return publish(tx, dispute, "charge.dispute.closed", *(["charge.dispute.funds_reinstated"] if won else []))


listable("/v1/disputes", "dispute", {"charge": str, "payment_intent": str})
retrievable("/v1/disputes/{dispute}")
