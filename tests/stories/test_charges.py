"""A charge reaches an invoice exactly once."""

import pytest

from billing.models import Charge
from billing.services import charges, terms
from core.errors import Refusal


def billed(story, account):
    return [[line for line in story.lines(invoice) if line[0] == "charge"] for invoice in story.invoices(account)]


def test_a_charge_goes_on_its_months_invoice_or_the_next_if_that_is_finalized(story):
    account = story.account(plan="flat")
    story.charge(account, "2026-01", "1.00")
    story.charge(account, "2026-02", "2.00")
    story.until("2026-02-02")
    story.charge(account, "2026-01", "-3.00")
    story.until("2026-02-10")
    story.charge(account, "2026-01", "4.00")
    story.until("2026-04-05")

    assert billed(story, account) == [
        [],
        [("charge", "2026-01", "1.00"), ("charge", "2026-01", "-3.00")],
        [("charge", "2026-01", "4.00"), ("charge", "2026-02", "2.00")],
        [],
    ]


@pytest.mark.parametrize(
    ("fault", "back_at"),
    [
        ("lose_reply", "2026-02-02 03:00"),
        ("lose_reply", "2026-02-06"),
        ("500_after", "2026-02-01 01:00"),
        ("500", "2026-02-06"),
        ("429", "2026-02-01 01:00"),
    ],
)
def test_three_charges_are_three_lines_whatever_happens_to_the_second(story, fault, back_at):
    account = story.account(plan="flat")
    for _ in range(3):
        story.charge(account, "2026-01", "10.00")
    story.sandbox.faults.next("POST", "/v1/invoiceitems", fault, skip=1)
    story.until("2026-01-31 23:00")
    story.down_until("2026-02-01 00:30")
    story.settle()
    assert len(story.calls("POST", "/v1/invoiceitems")) == 2
    story.down_until(back_at)
    story.until("2026-03-05")

    assert [line for lines in billed(story, account) for line in lines] == [("charge", "2026-01", "10.00")] * 3
    assert len(billed(story, account)[1]) == 3 or back_at == "2026-02-06"
    assert story.troubles() == []


@pytest.mark.slow
@pytest.mark.reads_pdfs
def test_more_charges_than_stripe_takes_items_are_all_on_the_months_invoice(story):
    account = story.account(plan="flat")
    for number in range(260):
        story.charge(account, "2026-01", "1.25", f"Job number {number}.", reference=str(number))
    story.until("2026-02-05")

    invoice = story.invoices(account)[1]
    assert (invoice.total_minor, invoice.lines.filter(kind="charge").count()) == (824_00, 260)
    text = story.pdf_text(invoice)
    assert all(f"Job number {number}." in text for number in range(260))
    assert not invoice.differences.exists()


def test_what_no_subscription_will_carry_gets_an_invoice_of_its_own(story):
    account = story.account(plan="flat")
    story.charge(account, "2026-01", "30.00")
    terms.cancel(account_id=account.pk, **story.by)
    story.sandbox.faults.next("POST", "/v1/invoices", "lose_reply")
    story.until("2026-02-20")
    story.charge(account, "2026-01", "12.00")
    story.charge(account, "2026-02", "99.00")  # a month that we do not bill
    story.until("2026-03-05")

    assert story.totals(account) == ["499.00", "30.00", "12.00"]
    assert len(story.mails(account)) == 3
    assert len(story.stripe.invoices.list({"customer": account.stripe_customer_id}).data) == 3


def test_a_draft_that_is_deleted_in_stripe_is_shown_to_a_person_and_holds_up_nothing(story):
    account = story.account(plan="flat")
    terms.cancel(account_id=account.pk, **story.by)
    story.down_until("2026-02-01 01:00")
    story.until("2026-02-06")
    story.sandbox.dashboard.fail_finalization(account.stripe_customer_id)
    story.charge(account, "2026-01", "12.00")
    story.until("2026-02-06 01:00")
    story.stripe.invoices.delete(account.drafts.get(closed_at=None).stripe_id)
    story.sandbox.dashboard.fail_finalization(account.stripe_customer_id, None)
    story.until("2026-02-06 08:00")
    assert story.troubles() == []
    assert story.alerts(resolved_at=None) == ["Customer 1001 (1001) has not been billed Creative build, $12.00"]

    story.charge(account, "2026-01", "7.00")
    story.until("2026-02-06 09:00")
    assert (story.totals(account), story.troubles()) == (["499.00", "0.00", "7.00"], [])


def test_a_charge_can_be_withdrawn_until_it_is_on_an_invoice(story):
    account = story.account(plan="flat")
    mistake, kept = story.charge(account, "2026-01", "5.00"), story.charge(account, "2026-01", "7.00")
    charges.withdraw_charge(charge_id=mistake.pk, **story.by)
    story.until("2026-02-05")

    assert story.totals(account) == ["499.00", "506.00"]
    with pytest.raises(Refusal, match="is on an invoice"):
        charges.withdraw_charge(charge_id=kept.pk, **story.by)
    with pytest.raises(Refusal, match="never deleted"):
        Charge.objects.all().delete()


@pytest.mark.reads_pdfs
def test_a_credit_larger_than_the_invoice_is_carried_to_the_next(story):
    account = story.account(plan="flat")
    story.charge(account, "2026-01", "-600.00")
    story.until("2026-03-05")

    _, negative, following = story.invoices(account)
    assert (negative.total_minor, negative.amount_due_minor, following.amount_due_minor) == (-101_00, 0, 398_00)
    assert "Added to your credit" in story.pdf_text(negative)
    assert "Credit applied" in story.pdf_text(following)


def test_charges_that_share_an_item_are_discounted_as_they_would_be_alone(story, monkeypatch):
    monkeypatch.setattr("billing.stripe.items.SINGLE_ITEMS", 0)
    story.down_until("2026-01-31 20:00")
    account = story.account(plan="flat")
    coupon = story.stripe.coupons.create({"percent_off": 10, "duration": "forever"})
    story.stripe.subscriptions.update(account.subscriptions.get().stripe_id, {"discounts": [{"coupon": coupon.id}]})
    for amount in ("100.00", "-150.00", "100.00"):
        story.charge(account, "2026-01", amount)
    story.until("2026-02-04 01:00")

    lines = story.invoices(account)[1].lines.filter(kind="charge")
    assert [line.discount_minor for line in lines] == [10_00, 0, 10_00]
