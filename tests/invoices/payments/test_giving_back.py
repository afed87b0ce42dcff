from io import BytesIO

import pytest
from pypdf import PdfReader

from core.errors import Refusal
from core.models import Alert
from invoices.selectors import payments as left
from invoices.services import notices


@pytest.mark.reads_pdfs
def test_a_credit_note_cuts_the_debt_then_the_balance_and_is_mailed_once(story, desk):
    invoice = desk.invoice()
    desk.pay(invoice, 80_00)
    note = desk.credit(invoice, 50_00, line_id=invoice.lines.get().pk, token="one")
    assert desk.credit(invoice, 50_00, token="one") == note
    with pytest.raises(Refusal, match=r"\$50.01 is more than the \$50.00 that is left to credit"):
        desk.credit(invoice, 50_01)
    story.sandbox.faults.next("POST", "/v1/credit_notes", "lose_reply")
    desk.wait(minutes=15)

    note = invoice.credit_notes.get()
    assert (note.status, note.owed_minor, note.balance_minor, note.posted) == ("issued", 20_00, 30_00, "2026-01")
    assert (desk.state(invoice), left.customer_balance(invoice.account)) == (("paid", 0), {"USD": -30_00})
    (mail,) = story.mails(invoice.account, kind="credit_note")
    (attachment,) = mail.iter_attachments()
    text = " ".join(PdfReader(BytesIO(attachment.get_content())).pages[0].extract_text().split())
    assert note.number in mail["Subject"] and f"$20.00 comes off what you owe on invoice {invoice.number}" in text
    assert story.sandbox.dashboard.emailed_credit_notes() == []


def test_a_credit_on_a_line_takes_its_discount_and_each_tax_along(story, desk):
    api = story.stripe
    rates = [
        api.tax_rates.create({"display_name": name, "percentage": 5, "inclusive": False}).id for name in ("GST", "PST")
    ]
    coupon = api.coupons.create({"percent_off": 10}).id
    invoice = desk.another(desk.account(), 100_00, default_tax_rates=rates, discounts=[{"coupon": coupon}])
    story.customers.pay(invoice)
    desk.wait()
    desk.credit(invoice, 10_11, line_id=invoice.lines.get().pk, how="refund")
    desk.wait()

    note = invoice.credit_notes.get()
    assert (note.status, note.total_minor, note.tax_minor) == ("issued", 10_00, 90)
    assert (note.refunds.get().amount_minor, left.refundable_minor(invoice.payments.get())) == (10_00, 89_00)
    assert story.mails(invoice.account, kind="credit_note") == []  # the legacy biller's invoice


def test_a_credit_on_usage_spreads_over_its_tiers_and_keeps_the_month_of_service(story, desk):
    story.plans("api,USD,calls,graduated,100,0.50,,,Calls\napi,USD,calls,graduated,,0.20,,,Calls\n")
    account = story.account(plan="api")
    story.usage(account, "2026-01", calls=150)
    desk.wait(minutes=5)
    story.down_until("2026-02-05 09:00")
    desk.wait()
    invoice = story.invoices(account)[-1]
    last_tier = invoice.lines.get(amount_minor=10_00)
    with pytest.raises(Refusal, match=r"more than the \$60.00 that is left to credit on that line"):
        desk.credit(invoice, 60_01, line_id=last_tier.pk)
    note = desk.credit(invoice, 25_00, line_id=last_tier.pk)
    desk.wait()
    assert [(line.usage_type.code, line.period, line.amount_minor) for line in note.lines.all()] == [
        ("calls", "2026-01", 10_00),
        ("calls", "2026-01", 15_00),
    ]
    assert (desk.state(invoice), invoice.credit_notes.get().posted) == (("open", 35_00), "2026-02")


def test_a_refund_whose_reply_is_lost_is_found_25_hours_later(story, desk):
    invoice = desk.invoice(card="pm_card_visa")
    story.sandbox.faults.next("POST", "/v1/refunds", "lose_reply")
    story.sandbox.faults.drop_webhooks = 1
    refund = desk.refund(invoice, 30_00, token="one")
    story.settle()
    assert desk.refund(invoice, 30_00, token="one") == refund
    assert (invoice.refunds.get().status, left.refundable_minor(refund.payment)) == ("requested", 70_00)

    story.down_until("2026-01-18 12:00")
    story.settle()
    refund = invoice.refunds.get()
    assert (refund.status, refund.net_minor, f"{refund.refunded_at:%m-%d}") == ("succeeded", -30_00, "01-17")
    assert len(story.calls("POST", "/v1/refunds")) == len(story.stripe.refunds.list().data) == 1


def test_a_refund_and_a_credit_note_cannot_return_the_same_money(story, desk):
    invoice = desk.invoice(card="pm_card_visa")
    desk.refund(invoice, 60_00)
    for how in ("refund", "balance", "outside"):
        with pytest.raises(Refusal, match=r"more than the \$40.00"):
            desk.credit(invoice, 40_01, how=how)
    desk.credit(invoice, 30_00, how="refund")
    for _ in ("before they are sent", "after"):
        with pytest.raises(Refusal, match=r"more than the \$10.00"):
            desk.refund(invoice, 10_01)
        desk.wait()
    assert story.stripe.charges.list().data[0].amount_refunded == 90_00


def test_what_was_done_in_the_dashboard_counts_even_before_its_webhook(story, desk):
    invoice = desk.invoice(card="pm_card_visa")
    story.stripe.refunds.create({"charge": invoice.payments.get().stripe_id, "amount": 20_00, "reason": "duplicate"})
    desk.wait()
    assert list(invoice.refunds.values_list("amount_minor", "reason")) == [(20_00, "Duplicate")]

    line = {"type": "invoice_line_item", "invoice_line_item": invoice.lines.get().stripe_id, "amount": 50_00}
    story.stripe.credit_notes.create({"invoice": invoice.stripe_id, "lines": [line], "credit_amount": 50_00})
    refund = desk.refund(invoice, 80_00)
    desk.wait()
    refund.refresh_from_db()
    assert refund.status == "refused" and "returned or disputed in Stripe" in refund.failure_reason
    assert left.refundable_minor(refund.payment) == 30_00
    note = invoice.credit_notes.get()
    assert (note.lines.get().period, note.lines.get().invoice_line) == ("2026-01", invoice.lines.get())
    assert story.mails(invoice.account, kind="credit_note") == []
    assert notices.credit_note_pdf(credit_note_id=note.pk).startswith(b"%PDF")


def test_stripes_refusal_is_kept_and_a_voided_credit_note_is_owed_again(story, desk):
    invoice = desk.invoice()
    theirs = story.stripe.credit_notes.create({"invoice": invoice.stripe_id, "amount": 70_00})
    ours = desk.credit(invoice, 40_00, line_id=invoice.lines.get().pk)
    closure = desk.close(desk.another(invoice.account, 5_00), "void")
    story.stripe.invoices.pay(closure.invoice.stripe_id, {"paid_out_of_band": True})
    desk.wait()
    ours.refresh_from_db()
    closure.refresh_from_db()
    assert (ours.status, closure.status, left.creditable_minor(invoice)) == ("refused", "refused", 30_00)
    assert closure.failure_reason.startswith("Stripe refused: You can only void open")

    story.stripe.credit_notes.void_credit_note(theirs.id)
    desk.wait()
    assert (desk.state(invoice), left.creditable_minor(invoice)) == (("open", 100_00), 100_00)


def test_a_refund_that_fails_later_alerts_and_can_be_made_again(story, desk):
    invoice = desk.invoice(card="pm_card_refundFail")
    desk.refund(invoice, 100_00)
    desk.wait(hours=25)
    refund = invoice.refunds.get()
    assert (refund.status, refund.failure_reason) == ("failed", "Expired or canceled card")
    assert (refund.net_minor, refund.returned_minor, left.refundable_minor(refund.payment)) == (-100_00, 100_00, 100_00)
    assert desk.alerts("refund-failed:") == ["Refund of $100.00 to Customer 1001 failed"]


@pytest.mark.parametrize(("won", "returned", "alerts"), [(True, 100_00, 0), (False, 0, 1)])
def test_a_dispute_flags_its_payment_until_it_is_decided(story, desk, won, returned, alerts):
    invoice = desk.invoice(card="pm_card_createDispute")
    dispute = invoice.disputes.get()
    assert left.is_disputed(invoice) and (dispute.fee_minor, dispute.net_minor) == (15_00, -115_00)
    assert "by January 31, 2026" in Alert.objects.get(key__startswith="dispute:").detail
    with pytest.raises(Refusal, match="disputed"):
        desk.refund(invoice, 1_00)

    story.sandbox.dashboard.close_dispute(dispute.stripe_id, won=won)
    desk.wait()
    dispute.refresh_from_db()
    assert (dispute.status, dispute.returned_minor) == ("won" if won else "lost", returned)
    assert (left.is_disputed(invoice), left.creditable_minor(invoice)) == (False, returned)
    assert len(desk.alerts("dispute:")) == alerts
