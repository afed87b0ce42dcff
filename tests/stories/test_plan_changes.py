"""Plans change, and accounts leave, at the edge of a month."""

import pytest

from billing.models import Plan, Subscription
from billing.selectors.accounts import biller_of
from billing.services import accounts, terms
from core.errors import Refusal
from core.periods import Period

API = "api,USD,,fee,,,,100.00,API fee\napi,USD,ST,per_unit,,{},1000,,Requests\n"


def move(story, account, plan):
    return terms.change_plan(account_id=account.pk, plan=story.plan(plan), **story.by)


def test_a_new_plan_starts_next_month_and_this_months_usage_keeps_its_price(story):
    story.plans(API.format("1.00"))
    account = story.account()
    story.usage(account, "2026-01", ST=1_000_000)
    story.until("2026-01-20")
    assert move(story, account, "api") == "2026-02"
    story.until("2026-02-01 06:00")
    story.usage(account, "2026-01", ST=2_000_000)
    story.usage(account, "2026-02", ST=50_000)
    story.until("2026-04-05")

    assert [story.lines(invoice) for invoice in story.invoices(account)] == [
        [("fee", "2026-01", "250.00")],
        [("fee", "2026-02", "100.00"), ("usage", "2026-01", "560.00")],
        [("fee", "2026-03", "100.00"), ("usage", "2026-02", "50.00")],
        [("fee", "2026-04", "100.00")],
    ]
    assert story.alerts() == []


def test_editing_a_plan_in_use_makes_a_version_from_next_month_each_time(story):
    story.plans(API.format("1.00"))
    account = story.account(plan="api")
    story.plans(API.format("9.00"))
    story.settle()
    story.plans(API.format("2.00"))
    story.usage(account, "2026-01", ST=10_000)
    story.usage(account, "2026-02", ST=10_000)
    story.usage(account, "2026-03", ST=10_000)
    story.until("2026-02-10")
    story.plans(API.format("3.00"))
    story.until("2026-04-05")

    assert [version.starts for version in Plan.objects.get(code="api").versions.all()][1:] == [
        "2026-02",
        "2026-02",
        "2026-03",
    ]
    assert story.totals(account) == ["100.00", "110.00", "120.00", "130.00"]
    assert story.troubles() == []


def test_a_plan_change_can_be_taken_back(story):
    account = story.account(plan="flat")
    move(story, account, "publisher")
    story.settle()
    move(story, account, "flat")
    story.until("2026-02-05")
    assert story.totals(account) == ["499.00", "499.00"]


def test_new_terms_do_not_lose_a_coming_plan_change(story):
    account = story.account(plan="flat")
    move(story, account, "publisher")
    story.settle()
    accounts.update_account(account_id=account.pk, terms_days=10, **story.by)
    story.until("2026-02-05")

    invoice = story.invoices(account)[1]
    assert (invoice.total_minor, invoice.due_at.date().isoformat()) == (250_00, "2026-02-11")


def test_a_begun_month_and_the_currency_cannot_change(story):
    account = story.account()
    with pytest.raises(Refusal, match="January 2026 has begun"):
        terms.change_plan(account_id=account.pk, plan=story.plan("flat"), starts=Period("2026-01"), **story.by)
    with pytest.raises(Refusal, match="is billed in USD"):
        move(story, account, "tokyo")


@pytest.mark.parametrize(("is_recounted", "usage"), [(True, "280.00"), (False, "175.00")])
def test_a_cancellation_bills_the_last_usage_and_keeps_collecting(story, is_recounted, usage):
    story.sandbox.configure(recompute_final_invoice=is_recounted)
    account = story.account()
    move(story, account, "flat")
    story.until("2026-01-25")
    terms.cancel(account_id=account.pk, **story.by)
    story.charge(account, "2026-01", "40.00")
    story.usage(account, "2026-01", ST=500_000)
    story.until("2026-02-01 06:00")
    story.usage(account, "2026-01", ST=1_000_000)
    story.usage(account, "2026-02", ST=777)
    story.until("2026-03-05")

    first, last, *one_offs = story.invoices(account)
    assert [invoice.total_minor for invoice in one_offs] == ([] if is_recounted else [105_00])
    assert last.differences.exists() != is_recounted
    assert story.lines(last) == [("usage", "2026-01", usage), ("charge", "2026-01", "40.00")]
    assert all(story.stripe.invoices.retrieve(invoice.stripe_id).auto_advance for invoice in (first, last))
    assert Subscription.objects.get().last_period == "2026-01"
    assert len(story.mails(account)) == 2 + len(one_offs)
    assert story.alerts() == []


def test_a_cancellation_can_be_taken_back_and_a_former_customer_can_return(story):
    account = story.account(plan="flat")
    terms.cancel(account_id=account.pk, **story.by)
    story.settle()
    terms.resume(account_id=account.pk, **story.by)
    story.until("2026-02-10")
    terms.cancel(account_id=account.pk, **story.by)
    story.until("2026-04-17")
    terms.resume(account_id=account.pk, **story.by)
    story.until("2026-05-05")

    months = [line.period for invoice in story.invoices(account) for line in invoice.lines.all()]
    assert months == ["2026-01", "2026-02", "2026-04", "2026-05"]
    assert story.alerts() == []


@pytest.mark.parametrize("at_once", [True, False])
def test_a_cancellation_made_in_stripe_stands(story, at_once):
    account = story.account(plan="flat")
    story.until("2026-01-25")
    subscription = account.subscriptions.get().stripe_id
    if at_once:
        story.stripe.subscriptions.cancel(subscription)
    else:
        story.stripe.subscriptions.update(subscription, {"cancel_at_period_end": True})
    story.until("2026-03-05")

    assert story.totals(account) == ["499.00"]
    assert biller_of(account, Period("2026-02")) == "nobody"
    (alert,) = story.alerts()
    assert "cancelled in Stripe" in alert


def test_a_cancellation_that_stripe_hears_of_too_late_costs_the_customer_nothing(story):
    account = story.account(plan="flat")
    story.until("2026-01-31 23:00")
    terms.cancel(account_id=account.pk, **story.by)
    story.down_until("2026-02-01 05:00")
    story.until("2026-03-05")

    difference = story.invoices(account)[-1].differences.get()
    assert (difference.period, difference.expected_minor, difference.billed_minor) == ("2026-02", 0, 499_00)
    assert story.totals(account) == ["499.00", "0.00"]
    assert story.alerts() == []


def test_a_plan_change_that_stripe_hears_of_too_late_is_put_right_and_late_usage_is_billed_once(story):
    story.plans(API.format("1.00") + "cheap,USD,,fee,,,,60.00,API fee\ncheap,USD,ST,per_unit,,3.00,1000,,Requests\n")
    account = story.account(plan="api")
    story.down_until("2026-01-31 23:00")
    move(story, account, "cheap")
    story.down_until("2026-02-05")
    story.usage(account, "2026-02", ST=10_000)
    story.until("2026-03-05")
    story.usage(account, "2026-02", ST=11_000)
    story.until("2026-04-05")

    february = [line for invoice in story.invoices(account) for line in story.lines(invoice) if line[1] == "2026-02"]
    assert [(kind, amount) for kind, _, amount in february] == [
        ("fee", "100.00"),
        ("usage", "10.00"),
        ("fee", "-40.00"),
        ("correction", "20.00"),
        ("correction", "3.00"),
    ]
    assert story.alerts() == []


def test_a_past_start_is_never_billed_backwards_and_a_future_one_waits(story):
    old = story.account("old", "publisher", start="2012-03")
    new = story.account("new", "flat", start="2026-03")
    story.usage(old, "2025-12", ST=1_000_000)
    story.charge(old, "2025-12", "10.00")
    story.until("2026-03-05")

    assert story.totals(old) == ["250.00", "250.00", "250.00"]
    assert [story.lines(invoice) for invoice in story.invoices(new)] == [[("fee", "2026-03", "499.00")]]
    assert story.alerts() == []


def test_a_cancellation_in_stripe_stands_after_ours_was_taken_back_and_the_reply_lost(story):
    account = story.account(plan="flat")
    subscription = account.subscriptions.get().stripe_id
    terms.cancel(account_id=account.pk, **story.by)
    story.settle()
    story.sandbox.faults.next("POST", f"/v1/subscriptions/{subscription}", "lose_reply")
    terms.resume(account_id=account.pk, **story.by)
    story.until("2026-01-17 09:05")
    story.stripe.subscriptions.update(subscription, {"cancel_at_period_end": True})
    story.until("2026-01-17 09:10")

    assert story.stripe.subscriptions.retrieve(subscription).cancel_at_period_end
    assert biller_of(account, Period("2026-02")) == "nobody"


@pytest.mark.parametrize(("is_resumed", "totals"), [(False, ["499.00"]), (True, ["499.00", "250.00"])])
def test_a_cancellation_by_date_as_the_portal_makes_it_stands_until_an_operator_resumes(story, is_resumed, totals):
    account = story.account(plan="flat")
    row = account.subscriptions.get()
    story.stripe.subscriptions.update(row.stripe_id, {"cancel_at": int(row.current_ends_at.timestamp())})
    story.until("2026-01-17 09:05")
    (alert,) = story.alerts()
    assert "cancelled in Stripe" in alert
    move(story, account, "publisher")
    if is_resumed:
        terms.resume(account_id=account.pk, **story.by)
    story.settle()
    story.down_until("2026-02-04 01:00")
    story.settle()

    assert story.totals(account) == totals
    assert story.troubles() == []


def test_a_cancellation_before_a_late_renewal_bills_the_last_usage_and_no_new_month(story):
    story.sandbox.configure(draft_delay_seconds=900)
    story.plans(API.format("1.00"))
    story.down_until("2026-01-31 20:00")
    account = story.account(plan="api")
    story.usage(account, "2026-01", ST=10_000)
    story.until("2026-02-01 00:05")
    story.stripe.subscriptions.cancel(account.subscriptions.get().stripe_id)
    story.until("2026-02-04 06:00")

    assert story.totals(account) == ["100.00", "10.00"]
    assert biller_of(account, Period("2026-02")) == "nobody"


@pytest.mark.parametrize("has_webhooks", [True, False])
def test_a_last_draft_that_appears_after_the_subscription_has_ended_is_still_issued(story, has_webhooks):
    story.sandbox.configure(final_draft_delay_seconds=1800)
    story.plans(API.format("1.00"))
    story.down_until("2026-01-31 20:00")
    account = story.account(plan="api")
    story.usage(account, "2026-01", ST=10_000)
    terms.cancel(account_id=account.pk, **story.by)
    story.until("2026-02-01 00:20")
    assert account.subscriptions.get().ended_at and not account.drafts.exists()
    story.sandbox.faults.drop_webhooks = 0 if has_webhooks else 1
    story.until("2026-02-04 06:00")
    assert story.totals(account) == ["100.00", "10.00"]
