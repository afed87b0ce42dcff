from functools import partial

from core import clock
from core.errors import Refusal
from invoices.models import CreditNote, Payment, Refund
from invoices.services import credit_notes, refunds
from tests.backoffice import by, make_account, make_invoice, make_plan
from tests.core.mail.helpers import side_by_side


def test_operators_at_the_same_moment_return_no_more_than_was_paid(transactional_db, merchant):
    paid = {"status": "paid", "amount_paid_minor": 240_00, "amount_remaining_minor": 0}
    invoice = make_invoice(make_account(make_plan(merchant)), **paid)
    payment = Payment.objects.create(
        merchant=merchant,
        account=invoice.account,
        invoice=invoice,
        status="succeeded",
        amount_minor=240_00,
        currency="USD",
        **dict.fromkeys(["attempted_at", "recorded_at"], clock.now()),
    )
    asked = {"amount_minor": 150_00, "reason": "Agreed", **by()}
    refund = partial(refunds.request_refund, payment_id=payment.pk, **asked)
    credit = partial(credit_notes.request_credit_note, invoice_id=invoice.pk, how="refund", **asked)
    refusals = []

    def ask(service, token):
        try:
            service(token=token)
        except Refusal as refusal:
            refusals.append(str(refusal))

    side_by_side(*(partial(ask, service, token) for service in (refund, credit) for token in "ab"))
    assert Refund.objects.count() + CreditNote.objects.count() == 1
    assert len(refusals) == 3 and all("more than the $90.00" in refusal for refusal in refusals)
