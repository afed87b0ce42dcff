"""The dashboard, and the digests that say the same by email."""

from datetime import datetime

import pytest
from django.contrib.auth.models import User

from core import clock, work
from core.merchants import create_merchant, update_merchant
from core.models import Email, Work
from invoices.models import Movement
from reports.models import Report
from reports.services import digests
from tests.backoffice import Operator, by, operator  # noqa: F401
from tests.reports.subscribers import Subscriber, plan_with


@pytest.fixture
def company(operator, merchant):  # noqa: F811
    """On Tuesday 17 March 2026."""
    small = plan_with(merchant, "Small", "100", "1")
    alder = Subscriber(small, "Alder", "2026-01").uses("2026-03", [42_000])
    Subscriber(small, "Birch", "2026-03")
    Subscriber(plan_with(merchant, "Tokyo", "30000", currency="JPY"), "Ginkgo", "2026-01").invoice(
        "2026-01", currency="JPY"
    )
    alder.invoice("2026-01")
    invoice = alder.invoice("2026-02")
    for kind, minor, at in [
        ("invoiced", 90_00, "02-04"),
        ("invoiced", 250_00, "03-04"),
        ("collected", -90_00, "03-17"),
    ]:
        when = {"at": datetime.fromisoformat(f"2026-{at}T08:00Z"), "posted": f"2026-{at[:2]}"}
        Movement.objects.create(**alder.own, invoice=invoice, kind=kind, amount_minor=minor, currency="USD", **when)
    Work.objects.all().delete()
    User.objects.update(email="ada@example.com")


def test_a_new_installation_shows_no_empty_figures(operator):  # noqa: F811
    page = operator.reads("/admin/")
    assert "Get started" in page
    assert "so far" not in page


def test_the_month_so_far_follows_what_needs_a_person(operator, company, merchant):  # noqa: F811
    work.enqueue("billing.sync_plan", merchant, plan_id=1)
    Work.objects.update(state="stuck")
    page = operator.reads("/admin/")
    assert page.index("Needs a person") < page.index("March 2026 so far") < page.index("Chart of MRR")
    assert (
        "MRR $200.00 +$100.00 on Feb Customers 2 1 added, 0 gone Usage so far $42.00 Not yet invoiced "
        "Billed $250.00 $90.00 in Feb Collected $90.00 $0.00 in Feb"
    ) in page
    assert "MRR ¥30,000 As in Feb" in operator.reads("/admin/", currency="JPY")
    assert "MRR" not in Operator.who_may("view_invoice").reads("/admin/")


def test_each_company_has_its_own_dashboard(operator, company):  # noqa: F811
    other = create_merchant(slug="other", name="Other Ltd", time_zone="UTC", **by())
    assert "Other Ltd" in operator.reads("/admin/")
    assert "Nothing to show" in operator.reads("/admin/", merchant="other")
    Subscriber(plan_with(other, "Basic", "7"), "Zeta", "2026-03")
    assert "MRR $7.00" in operator.reads("/admin/", merchant="other")


@pytest.fixture
def digests_at(set_time, merchant):
    def subjects(moment):
        set_time(moment)
        before = list(Email.objects.values_list("pk", flat=True))
        for _ in range(2):
            digests.find_due(merchant_id=merchant.pk, now=clock.now())
            work.drain()
        return sorted(email.subject.partition(": ")[2] for email in Email.objects.exclude(pk__in=before))

    return subjects


def test_each_digest_goes_once_on_the_merchants_morning(operator, company, merchant, digests_at):  # noqa: F811
    update_merchant(merchant_id=merchant.pk, time_zone="America/New_York", bcc_email="crm@example.com", **by())
    Work.objects.all().delete()
    assert "daily, weekly, monthly" in operator.does(Report, "digests", daily=True, weekly=True, monthly=True)
    assert digests_at("2026-03-17 06:59-04:00") == []
    assert digests_at("2026-03-17 07:00-04:00") == ["daily digest for Monday 16 March 2026"]
    assert digests_at("2026-03-18 07:30-04:00") == ["daily digest for Tuesday 17 March 2026"]
    email = Email.objects.latest("pk")
    assert "Billed: Nothing\nCollected: $90.00\n" in email.text
    assert (email.state, [row.address for row in email.recipients.all()]) == ("sent", ["ada@example.com"])
    assert digests_at("2026-03-18 23:00-04:00") == []
    assert digests_at("2026-04-01 08:00-04:00") == [
        "daily digest for Tuesday 31 March 2026",
        "monthly digest for March 2026",
        "weekly digest for the week of 23 March 2026",
    ]
    monthly = Email.objects.get(subject__contains="monthly").text
    assert "Billed: $250.00\n" in monthly
    assert "MRR in March 2026: ¥30,000 · $200.00\n" in monthly


@pytest.mark.parametrize("change", [{"is_active": False}, {"is_staff": False}, {"is_superuser": False}, {"email": ""}])
def test_digests_stop_when_the_user_may_no_longer_see_reports(operator, company, digests_at, change):  # noqa: F811
    operator.does(Report, "digests", daily=True)
    User.objects.update(**change)
    assert digests_at("2026-03-18 08:00") == []


def test_a_digest_names_what_needs_a_person_until_it_is_stopped(operator, company, merchant, digests_at):  # noqa: F811
    operator.does(Report, "digests", daily=True)
    work.enqueue("billing.sync_plan", merchant, plan_id=1)
    Work.objects.update(state="stuck")
    digests_at("2026-03-18 08:00")
    assert "/admin/core/work/?show=stuck" in Email.objects.get().text
    assert "no digests" in operator.does(Report, "digests", daily=False)
    assert digests_at("2026-03-19 08:00") == []


def test_subscribing_needs_an_address(operator):  # noqa: F811
    assert "no email address" in operator.is_refused(Report, "digests", weekly=True)["__all__"]
