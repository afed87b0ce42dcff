"""The subscription reports of a company small enough to work out by hand."""

from datetime import UTC
from types import SimpleNamespace

import pytest
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from billing.services import terms
from core import clock
from core.periods import Period
from invoices.models import Invoice
from reports.selectors.revenue import revenue
from tests.backoffice import by, operator  # noqa: F401
from tests.reports.subscribers import Subscriber, lines_of, plan_with

NAMES = ["mrr", "mrr-movements", "mrr-changes", "plan-changes", "churn", "cancellations", "net-retention", "ltv"]


@pytest.fixture
def plans(merchant, set_time):
    set_time("2026-05-20 09:00")
    return SimpleNamespace(
        small=plan_with(merchant, "Small", "100", "1"),
        large=plan_with(merchant, "Large", "300", "0.5"),
        metered=plan_with(merchant, "Metered", rate="2"),
        tokyo=plan_with(merchant, "Tokyo", "30000", currency="JPY"),
    )


@pytest.fixture
def company(plans):
    """MRR in dollars:

            Jan  Feb  Mar  Apr  May
    Alder   100  100  300  300  300   moves up a plan
    Birch   300  240  240  100  100   gets a discount, which March has no invoice for, then moves down
    Cedar   100  100    -    -  100   leaves and returns
    Dune      -    0    0    -    -   pays only for usage, and leaves
    Elm       -    -  300  300    -   comes from the legacy biller and goes back
    Fir       -    -    -   90   90   pays 1,200 less 120 for a year
    """
    alder = Subscriber(plans.small, "Alder", "2026-01").moves_to(plans.large, "2026-03")
    alder.pays_usage({"2026-01": 50_00, "2026-02": 80_00, "2026-03": 20_00, "2026-04": 60_00})
    Subscriber(plans.large, "Birch", "2026-01").pays_fee("2026-02", 300_00, 60_00).moves_to(plans.small, "2026-04")
    Subscriber(plans.small, "Cedar", "2026-01").leaves("2026-03", "Too dear").billed_by("meterbook", "2026-05")
    Subscriber(plans.metered, "Dune", "2026-02").leaves("2026-04", "too  dear.").pays_usage({"2026-03": 40_00})
    Subscriber(plans.large, "Elm", "2019-06", "legacy").billed_by("meterbook", "2026-03").billed_by("legacy", "2026-05")
    Subscriber(plans.small, "Fir", "2026-04").pays_fee("2026-04", 1200_00, 120_00, months=12)
    Subscriber(plans.tokyo, "Ginkgo", "2026-02")
    return alder


def test_mrr_is_net_of_discounts_and_spread_over_the_interval_with_usage_apart(company, merchant):
    assert lines_of(merchant, "mrr", "2026-01") == [
        "2026-01,3,500.00,6000.00,50.00",
        "2026-02,4,440.00,5280.00,80.00",
        "2026-03,4,840.00,10080.00,60.00",
        "2026-04,4,790.00,9480.00,60.00",
        "2026-05,4,590.00,7080.00,",
    ]
    assert lines_of(merchant, "mrr", "2026-04", "2026-04", currency="JPY") == ["2026-04,1,30000,360000,0"]
    assert lines_of(merchant, "mrr-accounts", as_of="2026-04-30") == [
        "Alder,alder,Large,300.00,60.00",
        "Elm,elm,Large,300.00,0.00",
        "Birch,birch,Small,100.00,0.00",
        "Fir,fir,Small,90.00,0.00",
    ]


def test_usage_revenue_is_the_revenue_reports(company, merchant):
    invoice = company.invoice("2026-04")
    line = invoice.lines.create(merchant=merchant, kind="correction", period="2026-03", amount_minor=9_00)
    company.invoice("2026-04", status="void").lines.create(
        merchant=merchant, kind="usage", period="2026-03", amount_minor=1
    )
    facts = {"status": "issued", "currency": "USD", "total_minor": 2_00, "recorded_at": clock.now()}
    note = invoice.credit_notes.create(**company.own, **facts)
    note.lines.create(merchant=merchant, invoice_line=line, period="2026-03", amount_minor=2_00)
    assert lines_of(merchant, "mrr", "2026-03", "2026-03") == ["2026-03,4,840.00,10080.00,67.00"]
    assert revenue(merchant, Period("2026-03"), Period("2026-03"))["USD",].usage == 67_00


def test_a_years_fee_counts_in_its_last_month_and_not_after(plans, merchant):
    Subscriber(plans.small, "Fir", "2025-03").pays_fee("2025-03", 1000_00, months=12)
    assert lines_of(merchant, "mrr", "2026-02", "2026-02") == ["2026-02,1,83.33,999.96,0.00"]
    assert lines_of(merchant, "mrr", "2026-04", "2026-04") == ["2026-04,1,100.00,1200.00,"]


def test_movements(company, merchant):
    # opening, new, reactivation, expansion, contraction, churn, moved, closing
    assert lines_of(merchant, "mrr-movements", "2026-01") == [
        "2026-01,0.00,500.00,0.00,0.00,0.00,0.00,0.00,500.00",
        "2026-02,500.00,0.00,0.00,0.00,-60.00,0.00,0.00,440.00",
        "2026-03,440.00,0.00,0.00,200.00,0.00,-100.00,300.00,840.00",
        "2026-04,840.00,90.00,0.00,0.00,-140.00,0.00,0.00,790.00",
        "2026-05,790.00,0.00,100.00,0.00,0.00,0.00,-300.00,590.00",
    ]
    assert lines_of(merchant, "mrr-changes", "2026-03", "2026-03") == [
        "2026-03,Alder,alder,Expansion,Small,Large,200.00,",
        "2026-03,Cedar,cedar,Churn,Small,,-100.00,Too dear",
        "2026-03,Elm,elm,Moved,,Large,300.00,",
    ]
    assert lines_of(merchant, "plan-changes") == ["Large → Small,1,-140.00", "Small → Large,1,200.00"]


def test_an_old_customer_that_is_imported_is_not_new_business(plans, merchant):
    Subscriber(plans.small, "Oak", "2014-06", added="2026-05")
    assert lines_of(merchant, "mrr-changes") == ["2026-05,Oak,oak,Moved,,Small,100.00,"]


def test_churn_leaves_out_moves_to_the_legacy_biller(company, merchant):
    assert lines_of(merchant, "churn", "2026-01") == [
        "2026-01,0,0,,0.00,0.00,0.00,",
        "2026-02,3,0,0.0,500.00,0.00,60.00,12.0",
        "2026-03,4,1,25.0,440.00,100.00,0.00,22.7",
        "2026-04,4,1,25.0,840.00,0.00,140.00,16.7",
        "2026-05,3,0,0.0,490.00,0.00,0.00,0.0",
    ]
    assert lines_of(merchant, "cancellations") == ["Too dear,2,100.0,100.00"]


def test_net_retention(company, merchant, set_time):
    # April over March is 760 of 900, and over January 460 of 550.
    assert lines_of(merchant, "net-retention", "2026-04") == ["2026-04,84.4,83.6,,"]
    # Without Elm, May over April is 490 of 490. Over February it is 500 of 440.
    assert lines_of(merchant, "net-retention", "2026-05", basis="fees") == ["2026-05,100.0,113.6,,"]
    set_time("2027-01-10")  # January's 500 is 500 again, but Birch has given up 200 of it
    assert lines_of(merchant, "net-retention", "2027-01", basis="fees") == ["2027-01,100.0,100.0,100.0,60.0"]


def test_lifetime_value(company, merchant):
    # To April: 2,570 of fees and 250 of usage from 15 customer-months, and 2 of 11 left.
    assert lines_of(merchant, "ltv", "2026-04") == ["2026-04,188.00,2,18.2,5.5,1034.00"]
    assert lines_of(merchant, "ltv", "2026-02", "2026-02", basis="fees") == ["2026-02,134.29,0,0.0,,"]


def test_cohorts(company, merchant):
    assert lines_of(merchant, "cohorts", "2026-01") == [
        "2026-01,3,3,100.0,66.7,66.7,100.0",
        "2026-02,1,0,100.0,0.0,0.0,",
        "2026-04,1,1,100.0,,,",
    ]
    assert lines_of(merchant, "cohorts", "2026-01", cohort="quarter")[0] == "2026 Q1,4,3,100.0,50.0,50.0,"


def test_a_legacy_customer_has_left_once_its_invoices_stop(plans, merchant):
    Subscriber(plans.small, "Gone", "2025-10", "legacy").invoice("2025-11", biller="legacy")
    Subscriber(plans.small, "Here", "2025-10", "legacy").invoice("2026-03", biller="legacy")
    assert lines_of(merchant, "cohorts", "2025-10") == ["2025-10,2,1,100.0,50.0,50.0,50.0,50.0,50.0"]


def test_nothing_done_today_changes_a_past_month(company, plans, merchant):
    def past():
        return {name: lines_of(merchant, name, "2026-01", "2026-04", **fees_only(name)) for name in [*NAMES, "cohorts"]}

    def fees_only(name):
        return {"basis": "fees"} if name in ("net-retention", "ltv") else {}

    before = past()
    terms.change_plan(account_id=company.account.pk, plan=plans.metered, **by())
    plan_with(merchant, "Small", "150", "1")
    Invoice.objects.filter(lines__kind="fee").update(status="void")
    company.moves_to(plans.small, "2026-02", at=clock.now())
    terms.record_ending(account=company.account, last_period=Period("2026-02"), reason="Heard late", **by())
    assert past() == before
    assert "2026-05,Alder,alder,Churn,Large,,-300.00,Heard late" in lines_of(merchant, "mrr-changes")


def test_a_figure_leads_to_the_accounts_behind_it(operator, company):  # noqa: F811
    page = operator.client.get("/admin/reports/report/mrr-movements/").content.decode()
    behind = "/admin/reports/report/mrr-changes/?currency=USD&from=2026-03&to=2026-03&movement=churn"
    assert f'href="{behind.replace("&", "&amp;")}">-$100.00<' in page
    assert "Cedar cedar Churn Small – -$100.00 Too dear Total -$100.00" in operator.reads(behind)


MONTHS = list(Period("2025-10").through(Period("2026-05")))
EVENTS = st.tuples(
    st.sampled_from(["meterbook", "legacy", "nobody", "small", "large", "metered", "tokyo", "discount"]),
    st.sampled_from(MONTHS),
    st.integers(-1, 2),  # how many months late it is recorded
    st.integers(1, 99_99),
)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from(MONTHS), st.lists(EVENTS, max_size=6)), min_size=1, max_size=5))
def test_movements_always_add_up_whatever_range_is_asked_for(plans, merchant, histories):
    with transaction.atomic():
        for number, (start, events) in enumerate(histories):
            subscriber = Subscriber(plans.small, f"S{number}", start)
            for _, _, late, minor in (event for event in events if event[0] == "discount"):
                subscriber.pays_fee(start.shift(late + 1), 100_00, minor, months=1 + minor % 3)
            for what, month, late, _ in (event for event in events if event[0] != "discount"):
                at = month.shift(late).starts_at(UTC)
                if hasattr(plans, what):
                    subscriber.moves_to(getattr(plans, what), month, at=at)
                else:
                    subscriber.billed_by(what, month, at=at)
        lines = lines_of(merchant, "mrr-movements", MONTHS[0])
        alone = [line for month in MONTHS[2::3] for line in lines_of(merchant, "mrr-movements", month, month)]
        transaction.set_rollback(True)
    assert alone == lines[2::3]
    carried = 0
    for line in lines:
        opening, *moves, closing = (int(cell.replace(".", "")) for cell in line.split(",")[1:])
        assert (opening, opening + sum(moves)) == (carried, closing)
        assert min(moves[:3]) >= 0 >= max(moves[3:5])
        carried = closing
