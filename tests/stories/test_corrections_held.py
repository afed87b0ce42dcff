"""Corrections that wait for a person, and a credit note that Stripe will not issue."""

from billing.stripe.gateway import seconds
from invoices.models import CreditNote
from invoices.services import corrections
from invoices.services.credit_notes import request_credit_note
from tests.stories.test_corrections import (
    PLAN,
    coupon,
    found,
    january,
    pass_an_hour,
    quickly,  # noqa: F401
    restate,
    subscribe,
    vat,
)


def decide(story, account, how):
    how(correction_id=account.corrections.get(state="held").pk, reason="Checked", **story.by)
    pass_an_hour(story)


def test_a_credit_on_a_written_off_invoice_is_held_and_held_again_when_stripe_refuses_it(story):
    story.sandbox.configure(written_off_invoices_take_credit_notes=False)
    account = january(story, **vat(story))
    story.stripe.invoices.mark_uncollectible(story.invoices(account)[1].stripe_id)
    restate(story, account, 80)
    assert found(account) == [("held", -20_00)]
    assert "was written off" in account.corrections.get().doubt

    decide(story, account, corrections.approve)
    assert found(account) == [("voided", -20_00), ("held", -20_00)]
    assert "voided or refused" in account.corrections.first().doubt
    assert CreditNote.objects.get().failure_reason.startswith("Stripe refused: You cannot issue a credit note")
    assert len(story.calls("POST", "/v1/credit_notes")) == 1

    story.sandbox.configure(written_off_invoices_take_credit_notes=True)
    decide(story, account, corrections.approve)
    assert found(account) == [("voided", -20_00), ("credited", -20_00)]
    assert [note.total for note in story.stripe.credit_notes.list().data] == [24_00]
    assert story.troubles() == []


def test_a_credit_is_held_beside_a_credit_note_that_names_no_line(story):
    account = january(story)
    invoice = story.invoices(account)[1]
    request_credit_note(invoice_id=invoice.pk, amount_minor=20_00, reason="Agreed", token="t", **story.by)
    restate(story, account, 80)
    assert found(account) == [("held", -20_00)]
    assert "names no line" in account.corrections.get().doubt

    decide(story, account, corrections.reject)
    assert (found(account), account.charges.count()) == ([("rejected", -20_00)], 0)


def test_usage_that_had_a_discount_of_its_own_is_held(story):
    account = subscribe(story, **coupon(story, percent_off=10))
    story.usage(account, "2026-01", calls=100)
    story.until("2026-02-03 23:00")
    story.down_until("2026-02-04 01:00")
    with story.sandbox.dashboard._open() as tx:  # the lines keep their discount, and the invoice names no coupon
        tx.save(tx.get("invoice", account.drafts.get().stripe_id) | {"discounts": []})
    restate(story, account, 120)
    assert found(account) == [("held", 20_00)]
    assert "a discount of its own" in account.corrections.get().doubt


def test_a_month_that_somebody_may_have_invoiced_by_hand_is_held(story):
    story.plans(PLAN)
    api, customer = story.stripe, {"customer": story.stripe.customers.create({}).id}
    account = story.account(plan="api", settle=False, stripe_customer_id=customer["customer"])
    story.usage(account, "2026-01", calls=100)
    made = api.invoices.create({**customer, "collection_method": "send_invoice", "days_until_due": 30})
    period = dict.fromkeys(["start", "end"], seconds(story.now))
    api.invoice_items.create({**customer, "invoice": made.id, "amount": 150_00, "currency": "usd", "period": period})
    api.invoices.finalize_invoice(made.id)
    story.down_until("2026-02-03")
    story.until("2026-02-05")

    assert (found(account), account.charges.count()) == ([("held", 50_00), ("held", 100_00)], 0)
    assert all("may have billed this already" in row.doubt for row in account.corrections.all())
