"""Quarterly and annual fees beside monthly usage, a contract's end, and upgrades."""

import pytest

from billing.models import Biller
from billing.services import contracts, terms
from core.errors import Refusal
from core.periods import Period
from invoices.selectors.documents import covers
from metering.services import grants
from tests.api.conftest import connect, refused
from tests.stories.contracts import PLANS, add_plans, assert_clean, billed, coupon, mrr, skip_to


@pytest.mark.reads_pdfs
def test_a_quarterly_contract_is_upgraded_renewed_at_a_new_price_and_ends(story):
    add_plans(story)
    api = connect(story.merchant)
    account = story.account(plan="quarterly", end=Period("2026-06"), terms_days=60)
    story.usage(account, "2026-01", calls=10)
    assert api.account("1001")["subscription"]["paid_through"] == "2026-03"
    assert refused(api.change_plan, "1001", "small", "2026-03") == (400, "starts")
    assert refused(api.change_plan, "1001", "annual") == (400, "plan")  # its year would outlast the contract
    assert refused(api.cancel, "1001", "2026-02") == refused(api.cancel, "1001", "2026-05") == (400, "last_period")
    assert refused(api.upgrade, "1001", "large") == (400, "plan")
    assert refused(api.subscribe, "1001") == (400,)

    skip_to(story, "2026-02-15")
    story.usage(account, "2026-02", calls=20)
    # 310.00 a month more, for half of February and all of March.
    assert api.upgrade("1001", "quarterly plus") == {
        "amount_minor": 465_00,
        "first_day": "2026-02-15",
        "last_day": "2026-03-31",
    }
    assert refused(api.change_plan, "1001", "quarterly", "2026-03") == (400, "starts")
    skip_to(story, "2026-03-10")
    story.usage(account, "2026-03", calls=30)
    add_plans(story, PLANS.replace("1830.00", "2100.00"))
    assert api.estimate("1001")["subtotal_minor"] == 2115_00
    skip_to(story, "2026-04-10")
    add_plans(story, PLANS.replace("1830.00", "9000.00"))
    skip_to(story, "2026-07-05")

    assert billed(story, account) == [
        [("fee", "2026-01", "900.00")],
        [("usage", "2026-01", "10.00")],
        [("usage", "2026-02", "20.00"), ("fee", "2026-02", "465.00")],
        [("fee", "2026-04", "2100.00"), ("usage", "2026-03", "15.00")],
        [],
        [],
        [],
    ]
    first = story.invoices(account)[0]
    assert "Quarterly fee" in (text := story.pdf_text(first)) and "Mar 31, 2026" in text
    assert first.due_at.date().isoformat() == "2026-03-18"
    assert mrr(story, account, "2026-01", "2026-07") == [300_00, 300_00, 610_00, 700_00, 700_00, 700_00, None]
    assert account.subscriptions.get().last_period == "2026-06"
    assert "the subscription for January 2026 to March 2026" in covers(first)
    story.usage(account, "2026-04", calls=0)
    assert_clean(story)


@pytest.mark.slow
def test_a_prepaid_year_is_not_billed_again_after_leaving_and_returning(story):
    add_plans(story)
    account = story.account(plan="small")
    who = {"account_id": account.pk}
    terms.change_plan(plan=story.plan("annual"), **who, **story.by)
    skip_to(story, "2026-02-10")
    with pytest.raises(Refusal, match="has paid us for February 2026 to January 2027"):
        terms.set_biller(biller=Biller.LEGACY, starts=Period("2026-03"), **who, **story.by)
    with pytest.raises(Refusal, match="accounts pay for annual by the year"):
        story.plans("annual,USD,,fee,,,,1000.00,Fee\n")
    with pytest.raises(Refusal, match="how far the legacy biller has been paid"):
        story.account("old", "annual", cohort="first")
    assert terms.cancel(**who, **story.by) == "2027-01"
    assert terms.cancel(early=True, **who, **story.by) == "2026-02"
    skip_to(story, "2026-03-10")
    contracts.subscribe(**who, **story.by)
    story.charge(account, "2026-03", "40.00")
    skip_to(story, "2026-04-05")

    assert [lines for lines in billed(story, account) if lines] == [
        [("fee", "2026-01", "100.00")],
        [("fee", "2026-02", "12000.00")],
        [("charge", "2026-03", "40.00")],
    ]
    assert story.invoices(account)[-1].lines.count() == 1
    assert mrr(story, account, "2026-01", "2026-04") == [100_00, 1000_00, 1000_00, 1000_00]
    assert_clean(story)


@pytest.mark.slow
def test_a_renewal_that_stripe_was_never_told_of_is_billed_once(story):
    add_plans(story)
    account = story.account(plan="quarterly")
    skip_to(story, "2026-02-20")
    story.down_until("2026-04-06")
    skip_to(story, "2026-05-05")
    fees = [line for lines in billed(story, account) for line in lines]
    assert fees == [("fee", "2026-01", "900.00"), ("fee", "2026-04", "900.00")]
    assert_clean(story)


def test_an_upgrade_changes_the_fee_and_entitlements_and_leaves_this_months_usage_alone(story):
    add_plans(story)
    grants.set_grant(holder=story.plan("large"), feature="sso", **story.by)
    coupon(story, "Partner", "forever", percent="10")
    api, account = connect(story.merchant), story.account(plan="small")
    story.usage(account, "2026-01", calls=100)
    skip_to(story, "2026-01-22")
    api.give_discount("1001", coupon="partner")
    assert api.upgrade("1001", "large", preview=True)["amount_minor"] == 100_00  # 310.00 for 10 days of 31
    assert not api.entitlement("1001", "sso")["allowed"]
    api.upgrade("1001", "large")
    assert refused(api.upgrade, "1001", "large") == refused(api.upgrade, "1001", "small") == (400, "plan")
    api.change_plan("1001", "small")
    assert api.entitlement("1001", "sso")["allowed"]  # the rest of this month is paid for
    api.change_plan("1001", "large")
    skip_to(story, "2026-02-02")
    story.usage(account, "2026-01", calls=200)
    story.usage(account, "2026-02", calls=200)
    estimate = api.estimate("1001")
    assert (estimate["subtotal_minor"], estimate["discount_minor"]) == (710_00, 71_00)
    skip_to(story, "2026-03-05")

    assert billed(story, account)[1:] == [
        [("fee", "2026-02", "410.00"), ("usage", "2026-01", "200.00"), ("fee", "2026-01", "100.00")],
        [("fee", "2026-03", "410.00"), ("usage", "2026-02", "100.00")],
    ]
    assert story.totals(account) == ["100.00", "639.00", "459.00"]
    assert mrr(story, account, "2026-01", "2026-02") == [100_00, 369_00]
    assert_clean(story)
