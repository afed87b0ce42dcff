from datetime import date

import pytest

from billing.stripe.gateway import Gateway
from core.errors import Refusal
from core.models import Merchant
from invoices.models import Invoice, Payment
from invoices.selectors import payments as left
from invoices.services import copies, payments, reading


def test_a_card_payment_has_stripes_own_fee_even_when_that_comes_late(story, desk):
    invoice = desk.invoice()
    assert len(story.calls("GET", "/v1/charges")) == 0
    story.customers.pay(invoice)
    assert reading.refresh_now(invoice).status == "paid"
    assert invoice.payments.get().fee_minor is None

    desk.wait(minutes=2)
    payment = invoice.payments.get()
    assert (payment.method, payment.reference, payment.status) == ("card", "Visa 4242", "succeeded")
    assert (payment.fee_minor, payment.net_minor, payment.settlement_currency) == (3_20, 96_80, "USD")
    assert desk.movements(invoice) == [("invoiced", 100_00, "01-17"), ("collected", -100_00, "01-17")]
    assert story.mails(invoice.account, kind="receipt") == []


def test_two_reads_take_a_card_invoice_from_finalization_to_its_email(story, desk):
    account = desk.account(card="pm_card_visa")
    story.down_until("2026-02-03 23:00")
    story.until("2026-02-03 23:59")
    story.exchanges.clear()
    desk.wait(minutes=5)
    invoice = story.invoices(account)[1]
    assert (invoice.payments.get().fee_minor, len(story.mails(account))) == (3_20, 2)
    assert [call.path for call in story.exchanges] == [f"/v1/invoices/{invoice.stripe_id}", "/v1/charges"]


def test_an_ach_debit_is_in_flight_and_fails_unannounced_and_then_a_card_pays(story, desk, monkeypatch):
    heard = []
    monkeypatch.setitem(payments.payment_changed._receivers, "test", lambda payment, now: heard.append(payment.status))
    invoice = desk.invoice()
    story.customers.pay(invoice, "pm_usBankAccount_insufficientFunds")
    desk.wait()
    assert left.has_payment_in_flight(invoice)
    for attempt in (lambda: desk.close(invoice, "void"), lambda: desk.credit(invoice, 1_00)):
        with pytest.raises(Refusal, match="Wait until it succeeds or fails"):
            attempt()

    story.sandbox.faults.drop_webhooks = 1
    story.until("2026-01-22 01:00")
    story.sandbox.faults.clear()
    failed = left.last_failure(invoice)
    assert (failed.method, failed.failure_code, failed.posted) == ("ach", "insufficient_funds", None)
    assert not left.has_payment_in_flight(invoice)

    story.customers.pay(invoice)
    desk.wait()
    assert heard == ["pending", "failed", "succeeded"]
    assert desk.movements(invoice)[1:] == [("collected", -100_00, "01-22")]


def test_each_declined_attempt_is_kept_with_the_next_retry(story, desk):
    account = desk.account(card="pm_card_visa")
    method = story.stripe.customers.retrieve(account.stripe_customer_id).invoice_settings.default_payment_method
    story.sandbox.dashboard.decline(method)
    story.down_until("2026-02-06 12:00")
    desk.wait(minutes=2)

    invoice = story.invoices(account)[1]
    assert (invoice.attempt_count, f"{invoice.next_attempt_at:%m-%d}") == (2, "02-08")
    assert [(f"{row.failed_at:%m-%d}", row.failure_reason) for row in invoice.payments.all()] == [
        ("02-06", "Your card has insufficient funds."),
        ("02-04", "Your card has insufficient funds."),
    ]


def test_a_cheque_and_a_wire_pay_an_invoice_with_one_receipt_each(story, desk):
    Merchant.objects.update(sends_receipts=True)
    invoice = desk.invoice()
    story.down_until("2026-01-25 09:00")
    cheque = desk.pay(invoice, 40_00, "cheque", reference="1042", received_on=date(2026, 1, 20), token="one")
    assert desk.pay(invoice, 40_00, "cheque", token="one") == cheque
    with pytest.raises(Refusal, match=r"\$60.01 is more than the \$60.00 that is left to pay"):
        desk.pay(invoice, 60_01)
    with pytest.raises(Refusal, match="between the day of issue"):
        desk.pay(invoice, 1_00, received_on=date(2026, 1, 26))
    story.sandbox.faults.next("POST", "/v1/payment_records/report_payment", "lose_reply")
    story.sandbox.faults.next("POST", "/v1/invoices/*/attach_payment", "lose_reply")
    desk.wait(minutes=30)
    assert desk.state(invoice) == ("open", 60_00)

    desk.pay(invoice, 60_00)
    desk.wait()
    reading.refresh_now(invoice)
    assert desk.state(invoice) == ("paid", 0)
    assert desk.movements(invoice)[1:] == [("collected", -40_00, "01-20"), ("collected", -60_00, "01-25")]
    first, second = (mail.get_body(["plain"]).get_content() for mail in story.mails(invoice.account, kind="receipt"))
    assert "has $60.00 left to pay" in first and "Cheque, 1042" in first and "is paid in full" in second

    theirs = desk.another(invoice.account, 5_00)
    story.customers.pay(theirs)
    desk.wait()
    assert (desk.state(theirs), len(story.mails(invoice.account, kind="receipt"))) == (("paid", 0), 2)


def test_a_wire_for_an_invoice_that_was_paid_meanwhile_is_refused_and_stops_counting(story, desk):
    invoice = desk.invoice()
    wire = desk.pay(invoice, 100_00)
    story.customers.pay(invoice)
    desk.wait()
    wire.refresh_from_db()
    assert (wire.status, wire.failure_reason) == ("refused", "Only $0.00 is still owed.")
    assert desk.alerts("refused:") == ["Refused: Wire payment of $100.00"]
    assert not left.has_payment_in_flight(invoice)


def test_a_written_off_invoice_is_paid_in_a_later_month(story, desk):
    invoice = desk.invoice()
    desk.pay(invoice, 30_00)
    desk.wait()
    with pytest.raises(Refusal, match="partly paid"):
        desk.close(invoice, "void")
    story.down_until("2026-01-20 09:00")
    desk.close(invoice, "uncollectible")
    desk.wait()
    assert (desk.state(invoice), invoice.closures.get().status) == (("uncollectible", 70_00), "done")

    story.down_until("2026-02-01 09:00")
    story.customers.pay(invoice)
    desk.wait()
    assert desk.movements(invoice)[2:] == [
        ("written_off", -70_00, "01-20"),
        ("collected", -70_00, "02-01"),
        ("written_off", 70_00, "02-01"),
    ]
    assert [row.posted for row in invoice.movements.all()][2:] == ["2026-01", "2026-02", "2026-02"]


def test_the_customer_balance_is_granted_applied_returned_and_carried(story, desk):
    account = desk.account()
    assert desk.grant(account, 25_00, token="one") == desk.grant(account, 25_00, token="one")
    story.sandbox.faults.next("POST", "/v1/customers/*/balance_transactions", "500_after")
    desk.wait(minutes=10)
    assert left.customer_balance(account) == {"USD": -25_00}

    voided = desk.another(account, 60_00)
    assert (voided.amount_due_minor, left.customer_balance(account)) == (35_00, {})
    desk.close(voided, "void")
    desk.wait()
    tiny, negative = desk.another(account, 25_30), desk.another(account, -10_00)

    assert [[row[:2] for row in desk.movements(invoice)] for invoice in (voided, tiny, negative)] == [
        [("invoiced", 60_00), ("balance", -25_00), ("balance", 25_00), ("voided", -60_00)],
        [("invoiced", 25_30), ("balance", -25_30)],
        [("invoiced", -10_00), ("balance", 10_00)],
    ]
    assert list(account.balance_entries.order_by("pk").values_list("kind", "ending_minor")) == [
        ("goodwill", -25_00),
        ("applied_to_invoice", 0),
        ("unapplied_from_invoice", -25_00),
        ("invoice_too_small", 30),
        ("applied_to_invoice", -9_70),
    ]
    assert left.customer_balance(account) == {"USD": -9_70}


def test_an_adopted_customers_payments_and_refunds_are_history(story, desk):
    Merchant.objects.update(sends_receipts=True)
    api = story.stripe
    customer = api.customers.create({}).id
    for amount in (10_00, 20_00):
        made = api.invoices.create({"customer": customer})
        api.invoice_items.create({"customer": customer, "invoice": made.id, "amount": amount, "currency": "usd"})
        api.invoices.pay(made.id, {"payment_method": "pm_card_visa"})
    api.refunds.create({"charge": api.charges.list().data[0].id, "amount": 5_00})
    desk.wait()
    story.exchanges.clear()

    account = desk.account(stripe_customer_id=customer)
    assert sorted(Payment.objects.values_list("amount_minor", "fee_minor")) == [(10_00, 59), (20_00, 88)]
    assert (account.refunds.get().amount_minor, story.mails(account, kind="receipt")) == (5_00, [])
    assert len(story.calls("GET", "/v1/charges")) == 1


def test_a_slow_read_does_not_undo_a_later_one(story, desk):
    invoice = desk.invoice()
    gateway = Gateway(story.merchant)
    slow = gateway.api.invoices.retrieve(invoice.stripe_id, {"expand": reading.EXPAND})
    desk.pay(invoice, 40_00)
    desk.wait()
    with pytest.raises(copies.Overtaken):
        reading.absorb(gateway, slow, story.now, seen=invoice)
    assert Invoice.objects.get().amount_remaining_minor == 60_00


def test_a_failed_finalization_alerts_until_it_is_mended(story, desk):
    account = story.account(plan="flat")
    story.sandbox.dashboard.fail_finalization(account.stripe_customer_id)
    desk.wait(minutes=62)
    (title,) = desk.alerts("finalization:")
    assert title.startswith("Stripe could not finalize an invoice of $") and title.endswith("for Customer 1001")

    story.sandbox.dashboard.fail_finalization(account.stripe_customer_id, None)
    story.stripe.invoices.finalize_invoice(story.stripe.invoices.list().data[0].id)
    desk.wait()
    assert (desk.alerts("finalization:"), len(story.mails(account))) == ([], 1)
