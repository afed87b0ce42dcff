"""Taking back a wire or cheque in advance that was mistyped or has bounced.

The payment stands, and a negative one is added today, so a month that has been closed does not change.
"""

from datetime import datetime

from django.db import transaction

from billing.services.terms import lock_account
from core import audit, work
from core.errors import Refusal
from invoices.models import BalanceEntry, Payment
from invoices.selectors import credits
from invoices.services import ledger, requests
from invoices.services.activity import rows


@transaction.atomic
def reverse_prepayment(
    *, payment_id: int, amount_minor: int, reason: str, token: str, actor: str, now: datetime
) -> BalanceEntry:
    """Lower what was collected, and the customer's credit, by no more than is left. The same token does it once."""
    payment = Payment.objects.get(pk=payment_id)
    account = lock_account(payment.account_id)
    if earlier := requests.asked_before(BalanceEntry, account, token):
        return earlier
    fields = requests.request_fields(account, reason=reason, token=token, actor=actor, now=now)
    credit = credits.bought_by(payment)
    if credit is None or account.stripe_customer_deleted:
        raise Refusal(f"{payment} is not a wire or cheque in advance whose credit Stripe holds.")
    left_minor = credits.reversible_minor(credit)
    requests.check_amount(amount_minor, left_minor, payment.currency, "reverse")
    reversal = Payment(
        is_outside_stripe=True,
        method=payment.method,
        reference=f"Reversal of {payment.reference or payment}"[:200],
        amount_minor=-amount_minor,
        currency=payment.currency,
        attempted_at=now,
        **fields,
    )
    rows.save(reversal, {"status": Payment.Status.SUCCEEDED, **rows.dated(reversal, now, "paid_at")}, now)
    ledger.post_prepayment(reversal)
    entry = BalanceEntry.objects.create(
        kind=BalanceEntry.Kind.REVERSED,
        expiry_of=credit.entry,
        amount_minor=amount_minor,
        currency=payment.currency,
        **fields,
    )
    audit.record(
        "payment.reversed",
        f"{entry}: {entry.reason}",
        target=payment,
        actor=actor,
        now=now,
        before={"left_minor": left_minor},
        after={"left_minor": left_minor - amount_minor},
    )
    work.enqueue("invoices.send_credit", entry, entry_id=entry.pk)
    return entry
