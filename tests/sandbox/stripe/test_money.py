"""Collection and cash over time. The clock starts on 17 March 2031, 10:00."""

import pytest
import requests
import stripe

from tests.sandbox.stripe.conftest import at


def renewal_on_a_failing_card(sandbox, shop, code):
    customer = shop.customer()
    subscription = shop.subscribe(customer, shop.fee())
    sandbox.dashboard.decline(customer.invoice_settings.default_payment_method, code)
    return customer, subscription


def failures(shop, customer):
    return sum(charge.status == "failed" for charge in shop.v1.charges.list({"customer": customer.id}))


@pytest.mark.parametrize(("code", "charges"), [("insufficient_funds", 8), ("lost_card", 1)])
def test_eight_tries_in_two_weeks_and_a_hard_decline_is_charged_once(sandbox, shop, go, code, charges):
    customer, subscription = renewal_on_a_failing_card(sandbox, shop, code)
    go("2031-04-21")
    invoice = shop.latest(customer)
    assert (invoice.attempt_count, invoice.next_payment_attempt) == (1, at("2031-04-22 10:00"))
    go("2031-05-10")
    invoice = shop.fresh(invoice)
    assert (invoice.status, invoice.attempt_count, invoice.next_payment_attempt) == ("open", 8, None)
    assert (shop.fresh(subscription).status, failures(shop, customer)) == ("past_due", charges)


def test_a_retry_uses_the_new_card(sandbox, shop, go):
    customer, subscription = renewal_on_a_failing_card(sandbox, shop, "stolen_card")
    go("2031-04-21")
    method = shop.v1.payment_methods.attach("pm_card_mastercard", {"customer": customer.id})
    shop.v1.customers.update(customer.id, {"invoice_settings": {"default_payment_method": method.id}})
    go("2031-04-23")
    assert (shop.latest(customer).status, shop.fresh(subscription).status) == ("paid", "active")


@pytest.mark.parametrize(
    ("method", "outcome"),
    [("pm_usBankAccount_success", ("paid", "succeeded")), ("pm_usBankAccount_insufficientFunds", ("open", "failed"))],
)
def test_a_bank_debit_processes_for_days(shop, go, method, outcome):
    invoice, charge = shop.paid_charge(5000, method)
    assert (invoice.status, shop.v1.payment_intents.retrieve(charge.payment_intent).status) == ("open", "processing")
    with pytest.raises(stripe.InvalidRequestError, match="still processing"):
        shop.v1.invoices.void_invoice(invoice.id)
    go("2031-03-22")
    assert (shop.fresh(invoice).status, shop.fresh(charge).status) == outcome


def test_fees_are_the_recorded_ones_and_come_a_little_later(shop, go):
    cards = {950: 58, 1000: 59, 1900: 85, 2250: 95, 2500: 103, 2900: 114, 22_500: 683, 25_000: 755}
    charges = [shop.paid_charge(amount)[1] for amount in cards]
    assert {charge.balance_transaction for charge in charges} == {None}
    charges += [shop.paid_charge(amount, "pm_usBankAccount_success")[1] for amount in (10_000, 700_000)]
    assert (charges[-1].status, bool(charges[-1].balance_transaction)) == ("pending", True)
    go("2031-03-22")
    fees = {charge.amount: shop.fresh(charge, "balance_transaction").balance_transaction.fee for charge in charges}
    assert fees == cards | {10_000: 80, 700_000: 500}


def test_yen_settle_in_dollars(shop, go):
    _, charge = shop.paid_charge(10_000, currency="jpy")
    go("2031-03-18")
    (entry,) = shop.v1.balance_transactions.list({"source": charge.id})
    assert (entry.amount, entry.currency, entry.exchange_rate, entry.status) == (6500, "usd", 0.65, "pending")


def test_payouts_equal_their_transactions_through_refunds_and_disputes(sandbox, shop, go):
    _, kept = shop.paid_charge(100_000)
    _, disputed = shop.paid_charge(10_000)
    shop.v1.refunds.create({"charge": kept.id, "amount": 5000})
    dispute = sandbox.dashboard.open_dispute(disputed.id)
    with pytest.raises(stripe.InvalidRequestError, match="charged back"):
        shop.v1.refunds.create({"charge": disputed.id})
    balance = shop.v1.balance.retrieve()
    assert (balance.available[0].amount, balance.pending[0].amount) == (-16_500, 106_750)

    go("2031-03-19 12:00")
    (first,) = shop.v1.payouts.list()
    with pytest.raises(stripe.InvalidRequestError, match="reconciliation"):
        shop.v1.balance_transactions.list({"payout": first.id})
    go("2031-03-25 12:00")
    sandbox.dashboard.close_dispute(dispute["id"], won=True)
    sandbox.dashboard.fail_payout(first.id)
    go("2031-03-30")
    payouts = shop.v1.payouts.list().data
    assert [(each.amount, each.status) for each in payouts] == [(100_250, "paid"), (90_250, "failed")]
    for payout in payouts:
        entries = shop.v1.balance_transactions.list({"payout": payout.id}).data
        assert sum(entry.net for entry in entries if entry.type != "payout") == payout.amount
    assert sum(entry.net for entry in shop.v1.balance_transactions.list().auto_paging_iter()) == 0
    assert sandbox.next_due() is None


def test_an_unanswered_dispute_is_lost_at_its_deadline(shop, go):
    _, charge = shop.paid_charge(5000, "pm_card_createDispute")
    go("2031-03-18")
    (dispute,) = shop.v1.disputes.list({"charge": charge.id})
    assert (dispute.evidence_details.due_by, dispute.balance_transactions[0].net) == (at("2031-03-31 23:59:59"), -6500)
    go("2031-04-01")
    assert shop.fresh(dispute).status == "lost"


def test_a_refund_can_fail_after_it_succeeded(shop, go):
    _, charge = shop.paid_charge(5000, "pm_card_refundFail")
    refund = shop.v1.refunds.create({"charge": charge.id})
    go("2031-03-19")
    failed = shop.fresh(refund, "failure_balance_transaction")
    assert (refund.status, failed.status, failed.failure_balance_transaction.amount) == ("succeeded", "failed", 5000)
    assert shop.fresh(charge).amount_refunded == 0


def test_crediting_part_of_a_line_returns_its_share_of_discount_and_tax(sandbox, shop):
    coupon = shop.v1.coupons.create({"amount_off": 1000, "currency": "usd"})
    rate = shop.v1.tax_rates.create({"display_name": "VAT", "percentage": 20, "inclusive": False})
    invoice = shop.invoice(shop.customer(), 10_000, discounts=[{"coupon": coupon.id}], default_tax_rates=[rate.id])
    line = {"type": "invoice_line_item", "invoice_line_item": invoice.lines.data[0].id, "amount": 5000}
    note = shop.v1.credit_notes.create({"invoice": invoice.id, "lines": [line]})
    assert (note.total, note.discount_amount, note.total_taxes[0].amount) == (5400, 500, 900)
    assert [each.amount for each in shop.v1.credit_notes.line_items.list(note.id)] == [5000]
    assert sandbox.dashboard.emailed_credit_notes() == [note.id]
    shop.v1.credit_notes.create({"invoice": invoice.id, "lines": [line], "email_type": "none"})
    assert shop.fresh(invoice).status == "paid"


def test_goodwill_credit_is_used_by_the_next_invoice(shop):
    customer = shop.customer()
    shop.v1.customers.balance_transactions.create(customer.id, {"amount": -3000, "currency": "usd"})
    invoice = shop.invoice(customer, 1000)
    assert (invoice.status, invoice.ending_balance) == ("paid", -2000)
    entries = shop.v1.customers.balance_transactions.list(customer.id)
    assert [(each.type, each.amount) for each in entries] == [("applied_to_invoice", 1000), ("adjustment", -3000)]


def test_a_failed_finalization_leaves_a_draft_and_says_why(sandbox, shop, go):
    customer = shop.customer()
    draft = shop.draft(customer, 5000, auto_advance=True)
    sandbox.dashboard.fail_finalization(customer.id)
    go("2031-03-18")
    (event,) = shop.v1.events.list({"type": "invoice.finalization_failed"})
    assert (event.data.object.status, event.data.object.last_finalization_error.code) == (
        "draft",
        "customer_tax_location_invalid",
    )
    sandbox.dashboard.fail_finalization(customer.id, None)
    assert shop.v1.invoices.finalize_invoice(draft.id).status == "open"


def test_the_hosted_page_takes_payment_until_its_link_lapses(shop, go):
    invoice = shop.invoice(shop.customer(None, name="<b>Acme</b>"), 123_456)
    with requests.Session() as browser:
        browser.trust_env = False
        url = invoice.hosted_invoice_url
        page = browser.get(url).text
        assert "Pay $1,234.56" in page
        assert "&lt;b&gt;Acme" in page
        assert "Your card was declined." in browser.post(url, {"method": "pm_card_visa_chargeDeclined"}).text
        assert browser.get(url[:-1]).status_code == 404
        go("2031-04-20")
        assert browser.post(url).status_code == 410
        for _ in range(2):
            assert "This invoice is paid." in browser.post(shop.fresh(invoice).hosted_invoice_url).text
    assert shop.fresh(invoice).amount_paid == 123_456
