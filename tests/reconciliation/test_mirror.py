import pytest

from core.models import Alert
from reconciliation.models import Discrepancy, Run
from reconciliation.services import runs
from tests.reconciliation.conftest import reconcile


@pytest.mark.reads_pdfs
def test_what_no_webhook_told_us_is_repaired_and_mailed_once(story, settings):
    settings.MIRROR_WARN_ABOVE = 1
    account = story.account(plan="flat")
    story.until("2026-01-18 09:00")
    assert reconcile(story, "mirror") == []
    story.sandbox.faults.drop_webhooks = 1
    story.customers.pay(story.invoices(account)[0])
    story.until("2026-01-18 09:01")
    story.down_until("2026-02-05 09:00")
    story.settle()

    assert reconcile(story, "mirror")[-1] == ("mirror_subscription", None)
    repaired = Discrepancy.objects.filter(kind="mirror_invoice", state="resolved")
    assert sorted(repaired.values_list("expected_text", "actual_text")) == [
        ("Open, $0.00 paid, $499.00 owed", "No copy"),
        ("Paid, $499.00 paid", "Open, $0.00 paid, $499.00 owed"),
    ]
    assert Alert.objects.get(key="mirror-differs", resolved_at=None).severity == "warning"

    story.until("2026-02-05 11:00")
    assert reconcile(story, "mirror", "usage") == []
    assert [invoice.status for invoice in story.invoices(account)] == ["paid", "open"]
    assert "499.00" in story.pdf_text(story.invoices(account)[1])
    assert len(story.mails(account, kind="invoice")) == 2
    assert not Alert.objects.filter(key="mirror-differs", resolved_at=None).exists()


def test_a_missed_refund_dispute_and_credit_note_are_repaired(story):
    accounts = [story.account(code, "flat", card="pm_card_visa") for code in "123"]
    story.until("2026-01-18 09:00")
    assert reconcile(story, "mirror") == []
    story.sandbox.faults.drop_webhooks = 1
    refunded, disputed, credited = (story.invoices(account)[0] for account in accounts)
    story.stripe.refunds.create({"charge": refunded.payments.get().stripe_id, "amount": 20_00})
    story.sandbox.dashboard.open_dispute(disputed.payments.get().stripe_id)
    story.stripe.credit_notes.create({"invoice": credited.stripe_id, "amount": 5_00, "credit_amount": 5_00})
    story.until("2026-01-18 10:00")

    assert reconcile(story, "mirror") == []
    assert sorted(row.title.split(" on ")[0] for row in Discrepancy.objects.filter(kind="mirror_payment")) == [
        "Credit note of $5.00",
        "Dispute of $499.00",
        "Refund of $20.00",
    ]
    assert (refunded.refunds.get().amount_minor, disputed.disputes.count(), credited.credit_notes.count()) == (
        2000,
        1,
        1,
    )


@pytest.mark.slow
def test_after_more_than_thirty_days_everything_is_listed(story):
    account = story.account(plan="flat")
    story.until("2026-01-18 09:00")
    reconcile(story, "mirror")
    story.sandbox.faults.drop_webhooks = 1
    story.stripe.invoices.void_invoice(story.invoices(account)[0].stripe_id)
    story.down_until("2026-03-20 09:00")

    reconcile(story, "mirror")
    assert "listed everything" in Run.objects.first().checked[0]["summary"]
    assert [invoice.status for invoice in story.invoices(account)] == ["void", "open", "open"]


@pytest.mark.parametrize("fault", ["500", "lose_reply"])
def test_stripe_that_cannot_be_read_is_not_checked(story, fault):
    story.settle()
    story.sandbox.faults.next("GET", "/v1/*", fault, times=1000)
    done = runs.run_all(merchant=story.merchant, **story.by)

    assert [run.outcome for run in done] == ["not_checked"] * 4
    assert done[0].not_checked[0]["reason"].startswith("Stripe could not be")
    assert Alert.objects.filter(key="not-checked:cash", resolved_at=None).exists()
    story.sandbox.faults.clear()
    assert reconcile(story) == []
    assert not Alert.objects.filter(resolved_at=None).exists()
