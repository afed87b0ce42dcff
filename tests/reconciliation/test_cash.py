import pytest
from django.db.models import F

from invoices.models import Invoice, Payment
from reconciliation.models import BalanceTransaction, Discrepancy, Payout, Progress
from reconciliation.services import balance
from reconciliation.services.findings import Context
from tests.reconciliation.conftest import reconcile
from tests.story import when


def test_each_fault_in_cash_is_found_once(story):
    story.account(plan="flat", card="pm_card_visa")
    story.until("2026-01-22 09:00")
    assert reconcile(story, "cash") == []
    payout = Payout.objects.get()
    assert (payout.amount_minor, payout.status) == (484_23, "paid")

    sale = BalanceTransaction.objects.filter(category="sale")
    sale.update(fee_minor=F("fee_minor") + 1)
    a_cent_off = [("balance_differs", 1), ("payment_differs", -1), ("payout_differs", 1)]
    assert reconcile(story, "cash") == reconcile(story, "cash") == a_cent_off
    assert Discrepancy.objects.get(kind="payout_differs").expected_text == "gross $499.00, fees -$14.78"
    sale.update(fee_minor=F("fee_minor") - 1)

    Payment.objects.update(net_minor=480_00)
    assert reconcile(story, "cash") == [("payment_differs", 4_23)]
    Payment.objects.update(net_minor=484_23)
    Invoice.objects.update(amount_paid_minor=500_00)
    assert reconcile(story, "cash") == [("invoice_cash_differs", -1_00)]

    story.sandbox.faults.drop_webhooks = 1
    story.stripe.refunds.create({"charge": Payment.objects.get().stripe_id, "amount": 20_00})
    story.down_until("2026-01-22 12:00")
    assert reconcile(story, "cash") == [("invoice_cash_differs", -1_00), ("payment_differs", 20_00)]

    story.until("2026-01-30 09:00")  # each was read again
    assert reconcile(story, "cash") == []
    story.sandbox.dashboard.fail_payout(payout.stripe_id)
    assert reconcile(story, "cash") == [("payout_failed", -484_23)]
    story.until("2026-02-02 09:00")
    assert reconcile(story, "cash") == [("payout_failed", -484_23)]


@pytest.mark.slow
def test_earlier_history_stands_as_an_opening_balance(story, monkeypatch):
    story.sandbox.configure(automatic_payouts=False)
    story.account(plan="flat", card="pm_card_visa")
    story.until("2026-01-22 09:00")
    monkeypatch.setattr(balance, "FIRST_REACH", when("2026-01-22") - when("2026-01-20"))
    assert reconcile(story, "cash") == []
    assert Progress.objects.get().opening_balances == {"USD": 484_23}

    balance.refresh(Context(story.merchant, story.now), since=when("2026-01-01"))
    assert Progress.objects.get().opening_balances == {"USD": 0}
    assert reconcile(story, "cash") == []
