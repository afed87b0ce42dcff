"""Life goes on after a backup, the database goes back to it, and Stripe and the customers' inboxes do not."""

from collections import Counter
from contextlib import contextmanager
from email import message_from_bytes

import pytest
from django.core.management import CommandError, call_command
from django.db import transaction

from billing.models import Charge
from billing.services import charges, terms
from core import alerts
from core.models import Alert
from core.periods import Period
from dunning.services import policies
from invoices.services import balances
from operations.models import Restore
from operations.recovery import doubts

PLAN = "api,USD,,fee,,,,50.00,Platform\napi,USD,calls,per_unit,,1.00,1,,API calls\n"


@pytest.fixture(autouse=True)
def late_january(story):
    story.down_until("2026-01-29")
    story.plans(PLAN)
    story.settle()


@contextmanager
def forgotten(story):
    taken_at, backup = story.now, transaction.savepoint()
    yield
    transaction.savepoint_rollback(backup)
    Restore.objects.create(taken_at=taken_at, stopped_at=story.now)


def in_stripe(story, service):
    return list(getattr(story.stripe, service).list({"limit": 100}).auto_paging_iter())


def billed(story):
    return sorted(item.amount for item in in_stripe(story, "invoice_items"))


def inbox(settings):
    return Counter(message_from_bytes(path.read_bytes())["Subject"] for path in settings.MAIL_DIR.glob("*.eml"))


def test_a_month_end_that_the_backup_missed_is_not_billed_or_mailed_again(story, settings, client):
    policies.update_policy(merchant_id=story.merchant.pk, writer="branded", **story.by)
    account = story.account(plan="api", terms_days=5)
    story.usage(account, "2026-01", calls=100)
    story.charge(account, "2026-01", "300.00")
    story.until("2026-01-31")
    with forgotten(story):
        story.until("2026-02-05")
    sent = inbox(settings)
    assert (billed(story), len(story.invoices(account)), sent.total()) == ([300_00], 1, 3)

    story.exchanges.clear()
    story.driver.enqueue_schedules()
    story.until("2026-02-05 00:02")
    assert (story.exchanges, client.get("/readyz").json()["workers"]) == ([], "paused after a restore")
    call_command("resume")
    story.until("2026-02-05 12:00")
    assert story.totals(account) == ["50.00", "450.00"]
    assert ("charge", "2026-01", "300.00") in story.lines(story.invoices(account)[1])
    assert (inbox(settings), {email.kind for email in doubts.in_doubt()}) == (sent, {"invoice", "reminder"})
    assert story.alerts(resolved_at=None) == ["Work is stuck: Send an email"]

    call_command("resume", "--mail-was", "sent")
    story.until("2026-03-05")
    assert (billed(story), story.totals(account)) == ([300_00], ["50.00", "450.00", "50.00"])
    assert max(inbox(settings).values()) == 1
    # A step within a day of the restore is doubted too. Those after it have gone as usual.
    assert [(email.about_id, email.key.split(":")[2]) for email in doubts.in_doubt()] == [
        (story.invoices(account)[1].pk, "due")
    ]
    assert len(story.mails(account, kind="invoice")) == 3
    with pytest.raises(CommandError, match="not paused"):
        call_command("resume")


def test_accounts_and_credit_that_reached_stripe_after_the_backup_are_made_once(story, settings):
    older = story.account("1", plan="api")
    story.until("2026-01-29 06:00")
    newest = story.account("2", plan="api", settle=False)
    balances.grant_credit(
        account_id=older.pk, amount_minor=20_00, kind="goodwill", reason="Goodwill", token="t", **story.by
    )
    with forgotten(story):
        story.account("3", plan="api", trial_through=Period("2026-02"))
        story.until("2026-01-29 12:00")

    with pytest.raises(CommandError, match=r"Import them again.*\n.*3 \(Customer 3, cus_"):
        call_command("resume")
    on_trial = story.account("3", plan="api", trial_through=Period("2026-02"))
    call_command("resume")
    story.until("2026-01-29 18:00")
    assert [len(in_stripe(story, kind)) for kind in ("customers", "subscriptions", "invoices")] == [3, 3, 3]
    assert story.stripe.customers.retrieve(older.stripe_customer_id).balance == -20_00
    assert (inbox(settings).total(), doubts.in_doubt().count(), story.invoices(newest)[0].is_ours) == (2, 1, True)
    assert on_trial.subscriptions.get().first_period == "2026-03"

    call_command("resume", "--mail-was", "unsent")  # a person's word is taken
    story.settle()
    assert (len(story.mails(newest)), story.troubles()) == (1, [])


def test_a_charge_that_the_backup_never_had_waits_for_a_person(story, settings):
    account = story.account(plan="api")
    story.until("2026-01-31")
    with forgotten(story):
        story.charge(account, "2026-01", "300.00", reference="A")
        story.until("2026-02-02")
    story.down_until("2026-02-02 01:00")
    call_command("resume", "--stopped-at", "2026-02-02 00:00")
    repeat = story.charge(account, "2026-01", "300.00", reference="A")
    story.charge(account, "2026-01", "40.00", reference="B")
    story.until("2026-02-02 01:10")
    alert = Alert.objects.get(key=f"restored-items:{account.pk}")
    assert (billed(story), "Creative build, $300.00 for January 2026" in alert.detail) == ([300_00], True)

    charges.withdraw_charge(charge_id=repeat.pk, **story.by)
    alerts.resolve_by_hand(alert_id=alert.pk, **story.by)
    story.until("2026-02-05")
    assert (story.totals(account), len(story.mails(account)), story.troubles()) == (["50.00", "390.00"], 2, [])


@pytest.mark.slow
def test_a_last_invoice_of_its_own_is_not_made_again(story):
    account = story.account(plan="api")
    terms.cancel(account_id=account.pk, **story.by)
    story.until("2026-02-05")
    story.charge(account, "2026-01", "300.00")
    with forgotten(story):
        story.until("2026-02-05 01:00")
    call_command("resume")
    story.until("2026-02-05 02:00")
    assert (billed(story), story.totals(account)[-1], Charge.objects.get().item.draft.closed_at) == (
        [300_00],
        "300.00",
        story.invoices(account)[-1].recorded_at,
    )


@pytest.mark.slow
def test_an_account_that_came_back_after_the_backup_is_not_cancelled_again(story):
    account = story.account(plan="api")
    terms.cancel(account_id=account.pk, **story.by)
    story.until("2026-02-05")
    with forgotten(story):
        terms.resume(account_id=account.pk, **story.by)
        story.until("2026-02-05 03:00")
    with pytest.raises(CommandError, match="has to be subscribed again"):
        call_command("resume")
    terms.resume(account_id=account.pk, **story.by)
    call_command("resume")
    story.until("2026-02-05 04:00")
    found = in_stripe(story, "subscriptions")
    assert [(row.id, row.cancel_at) for row in found] == [(account.subscriptions.last().stripe_id, None)]
    assert story.totals(account).count("50.00") == 2
