import pytest

from billing.models import UsageType
from core import clock
from core.periods import Period
from metering.models import UsageTotal
from metering.services.totals import Report, record_totals


def report(account, quantity, code="ST", period="2026-03"):
    kind, _ = UsageType.objects.get_or_create(merchant=account.merchant, code=code, defaults={"name": code})
    reports = [Report(account, Period(period), kind, quantity)]
    record_totals(merchant=account.merchant, reports=reports, source="a test", now=clock.now())


def test_an_account_shows_its_running_cost_and_then_the_past_month(operator, account, set_time):
    report(account, 1_500_000)
    assert "Over 1,000,000 500,000 $0.28 per 1,000 $140.00 Running cost $740.00" in operator.reads(account)
    set_time("2026-04-02")
    page = operator.reads(account)
    assert "Running cost $100.00" in page and "March 2026 1,500,000 $640.00" in page


def test_a_total_keeps_its_revisions(operator, account):
    report(account, 900)
    report(account, 1_200)
    page = operator.reads(UsageTotal.objects.get())
    assert page.index("a test – 1,200") < page.index("a test – 900")


@pytest.mark.parametrize(
    ("sent", "is_pending", "label"), [(None, True, "On its way"), (900, False, "Has it"), (800, False, "Has 800")]
)
def test_the_list_says_what_stripe_has(operator, account, sent, is_pending, label):
    report(account, 900)
    UsageTotal.objects.update(sent_quantity=sent, needs_forwarding=is_pending)
    assert f"900 $0.45 {label}" in operator.reads(UsageTotal)


def test_unpriced_usage_needs_a_person_while_it_is_recent(operator, account, set_time):
    report(account, 900)
    report(account, 77, "CV")
    assert "1 usage total has no price" in operator.reads("/admin/")
    assert "77 CV. It is kept, and not billed." in operator.reads(account)
    set_time("2026-05-01")
    assert "has no price" not in operator.reads("/admin/")
    page = operator.reads(UsageTotal, show="unpriced")
    assert "CV 77 No price" in page and "ST 900" not in page
