"""An invoice for $499.00 is issued on 17 January and due on 16 February."""

from datetime import date

import pytest
from django.db import IntegrityError, transaction

from billing.services.accounts import update_account
from core import mail, merchants, work
from core.errors import Refusal
from core.mail import tracking
from core.models import Alert, AuditEntry, Email, Work
from dunning.models import BounceTask, Case, Notice
from dunning.services import bounces, cases, policies, pursuit
from tests.dunning.conftest import written


def alerts_about(invoice):
    return [(alert.severity, alert.state) for alert in Alert.objects.filter(key=f"unpaid:{invoice.pk}")]


def queue_reminder(story, invoice, at):
    """The step is queued, and its worker has not come yet."""
    story.down_until(at)
    for _ in range(2):
        with pytest.raises(work.Later):
            pursuit.pursue(invoice_id=invoice.pk, now=story.now)
    assert len(written(invoice, "queued")) == 1
    story.sandbox.faults.drop_webhooks = 1


def credit(story, invoice, minor):
    story.stripe.credit_notes.create({"invoice": invoice.stripe_id, "amount": minor, "email_type": "none"})


def test_five_reminders_go_once_each_and_the_last_escalates(story, invoice):
    story.until("2026-02-16 23:00")
    assert (Case.objects.get(invoice=invoice).opened_at, alerts_about(invoice)) == (None, [])
    story.until("2026-02-17 10:00")
    assert (Case.objects.get(invoice=invoice).state, alerts_about(invoice)) == ("overdue", [("warning", "open")])

    story.until("2026-03-25")
    assert written(invoice) == ["02-09 09:00", "02-16 09:00", "02-21 09:00", "03-03 09:00", "03-18 09:00"]
    mails = story.mails(invoice.account, about_id=invoice.pk, kind="reminder")
    assert [mail["Subject"].rpartition(" is ")[2] for mail in mails[:3]] == [
        "due in 7 days",
        "due today",
        "5 days overdue",
    ]
    for message in mails:
        assert "Amount still owed: $499.00" in message.get_body(["plain"]).get_content()
        assert [part.get_content()[:5] for part in message.iter_attachments()] == [b"%PDF-"]
    assert (Case.objects.get(invoice=invoice).state, alerts_about(invoice)) == ("escalated", [("error", "open")])

    story.customers.pay(invoice)
    story.until("2026-03-25 01:00")
    assert (Case.objects.get(invoice=invoice).state, alerts_about(invoice)) == ("paid", [("error", "resolved")])
    assert not Work.objects.filter(job=cases.PURSUE, subject_id=invoice.pk).exists()
    assert story.troubles() == []


def test_when_stripe_writes_we_only_track_and_escalate(story, invoice):
    update_account(account_id=invoice.account_id, reminders="stripe", **story.by)
    story.down_until("2026-03-18 10:00")
    story.settle()
    assert (written(invoice), Case.objects.get(invoice=invoice).state) == ([], "escalated")

    update_account(account_id=invoice.account_id, reminders="", **story.by)
    story.settle()
    assert written(invoice) == ["03-18 10:00"]


def test_an_invoice_paid_after_its_reminder_was_queued_gets_none(story, invoice):
    queue_reminder(story, invoice, "2026-02-09 09:00")
    story.down_until("2026-02-09 09:01")
    story.customers.pay(invoice)
    story.down_until("2026-02-09 09:02")
    story.settle()
    assert (written(invoice), written(invoice, "cancelled")) == ([], ["02-09 09:00"])


def test_a_reminder_asks_for_what_is_owed_when_it_is_sent(story, invoice):
    queue_reminder(story, invoice, "2026-02-09 09:00")
    credit(story, invoice, 200_00)
    story.until("2026-02-10 12:00")
    (message,) = story.mails(invoice.account, kind="reminder")
    assert "Amount still owed: $299.00" in message.get_body(["plain"]).get_content()
    notice = Notice.objects.get()
    with pytest.raises(IntegrityError), transaction.atomic():
        cancelled = Email.objects.get(state="cancelled")
        facts = {"days": -7, "amount_minor": 1, "written_on": notice.written_on, "email": cancelled}
        Notice.objects.create(merchant=invoice.merchant, invoice=invoice, step=notice.step, **facts)


def test_a_reminder_waits_while_stripe_cannot_be_asked(story, invoice):
    queue_reminder(story, invoice, "2026-02-09 09:00")
    story.sandbox.faults.next("GET", f"/v1/invoices/{invoice.stripe_id}", "500", times=2)
    story.settle()
    assert written(invoice) == []
    story.until("2026-02-09 10:00")
    assert len(written(invoice)) == 1


def test_one_that_an_operator_cancelled_is_not_written_again(story, invoice):
    queue_reminder(story, invoice, "2026-02-09 09:00")
    mail.cancel(Notice.objects.get().email_id, "They rang", **story.by)
    story.until("2026-02-16 12:00")
    assert written(invoice) == ["02-16 09:00"]


def test_after_downtime_only_the_latest_step_goes_and_not_at_night(story, invoice):
    queue_reminder(story, invoice, "2026-02-09 09:00")
    story.down_until("2026-02-22 23:00")
    story.until("2026-02-25")
    assert written(invoice) == ["02-23 09:00"]
    assert story.mails(invoice.account, kind="reminder")[0]["Subject"].endswith("is 7 days overdue")


def test_steps_on_or_before_the_day_of_issue_are_skipped_in_the_merchants_calendar(story):
    merchants.update_merchant(merchant_id=story.merchant.pk, time_zone="America/Los_Angeles", **story.by)
    account = story.account(plan="flat", terms_days=7, reminders="branded")
    story.until("2026-01-26")
    assert written(story.invoices(account)[0]) == ["01-24 17:00"]


def test_a_pause_and_a_promise_hold_steps_and_only_the_latest_follows(story, invoice):
    cases.pause(invoice_id=invoice.pk, reason="They query a line", **story.by)
    story.down_until("2026-02-18 11:00")
    story.settle()
    assert (written(invoice), Case.objects.get(invoice=invoice).state) == ([], "paused")
    cases.resume(invoice_id=invoice.pk, **story.by)
    story.settle()
    cases.promise(invoice_id=invoice.pk, pay_by=date(2026, 3, 19), **story.by)
    story.down_until("2026-03-19 19:00")
    story.settle()
    assert Case.objects.get(invoice=invoice).escalated_at is None

    story.until("2026-03-21")
    assert written(invoice) == ["02-18 11:00", "03-20 09:00"]
    actions = AuditEntry.objects.filter(target_label=str(invoice.case)).order_by("pk").values_list("action", flat=True)
    assert list(actions) == ["case.paused", "case.opened", "case.resumed", "case.promised", "case.escalated"]
    with pytest.raises(Refusal, match="between today and a year"):
        cases.promise(invoice_id=invoice.pk, pay_by=date(2026, 3, 20), **story.by)


def test_a_bank_debit_holds_reminders_until_it_fails(story, invoice):
    story.down_until("2026-02-15 12:00")
    story.customers.pay(invoice, "pm_usBankAccount_insufficientFunds")
    story.until("2026-02-18")
    assert (written(invoice), Case.objects.get(invoice=invoice).state) == ([], "in_flight")
    story.until("2026-02-20")
    assert written(invoice) == ["02-19 12:00"]


@pytest.mark.parametrize("call, outcome", [("void_invoice", "void"), ("mark_uncollectible", "uncollectible")])
def test_voiding_or_writing_off_closes_the_case(story, invoice, call, outcome):
    story.down_until("2026-02-17 10:00")
    story.settle()
    getattr(story.stripe.invoices, call)(invoice.stripe_id)
    story.until("2026-02-22")
    assert (written(invoice), Case.objects.get(invoice=invoice).state) == (["02-17 10:00"], outcome)


def test_editing_steps_repeats_nothing(story, invoice):
    story.down_until("2026-02-21 10:00")
    story.settle()
    where = {"merchant_id": story.merchant.pk, "kind": "reminder"}
    policies.save_step(**where, key="late", days=7, subject="Moved", body="{amount}", **story.by)
    policies.save_step(**where, days=5, subject="In its place", body="{amount}", **story.by)
    story.until("2026-02-22 12:00")
    policies.remove_step(**where, key="due", **story.by)
    story.until("2026-02-25")
    assert written(invoice) == ["02-21 10:00"]


def test_the_legacy_billers_invoice_gets_no_case(story, invoice):
    customer = invoice.account.stripe_customer_id
    terms = {"collection_method": "send_invoice", "days_until_due": 1}
    theirs = story.stripe.invoices.create({"customer": customer, **terms})
    story.stripe.invoice_items.create({"customer": customer, "invoice": theirs.id, "amount": 50_00, "currency": "usd"})
    story.stripe.invoices.finalize_invoice(theirs.id)
    story.until("2026-01-25")
    legacy = invoice.account.invoices.get(biller="legacy")
    assert (written(legacy), Case.objects.count()) == ([], 0)
    with pytest.raises(Refusal, match="legacy biller"):
        cases.pause(invoice_id=legacy.pk, reason="Why not", **story.by)


def test_a_bounce_is_a_task_and_its_address_gets_no_reminder(story, invoice):
    news = {"event": "bounced", "detail": "550 No such user", "at": story.now, "now": story.now}
    tracking.record(message_id=Email.objects.get(kind="invoice").message_id, address="", token="1", **news)
    story.down_until("2026-02-10 10:00")
    story.settle()
    task = BounceTask.objects.get()
    assert (task.address, task.cause, written(invoice)) == ("ap1001@example.com", "550 No such user", [])

    update_account(account_id=invoice.account_id, contacts=["ap1001@example.com", "new@example.com"], **story.by)
    story.settle()
    assert [message["To"] for message in story.mails(invoice.account, kind="reminder")] == ["new@example.com"]
    bounces.close_task(task_id=task.pk, resolution="Added a contact", **story.by)
    assert Alert.objects.get(key__startswith="bounce:").state == "resolved"
