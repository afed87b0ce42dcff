import pytest

from billing.services.plans import save_plan
from core.periods import Period
from metering.selectors import month_usage, unpriced_totals
from tests.metering.ledger import cpm, open_account, report


@pytest.fixture
def now(set_time):
    return set_time("2026-03-17 09:00")


def test_a_month_lists_priced_types_first_and_keeps_the_rest(merchant, now):
    acme = open_account(merchant, "acme", now)
    report(acme, "2026-03", "ST", 1_250_000, now)
    report(acme, "2026-03", "CV", 7, now)
    report(acme, "2026-04", "RM", 9, now)

    usage = month_usage(acme, Period("2026-03"))

    assert [(row.usage_type.code, row.quantity, bool(row.price), row.amount_minor) for row in usage] == [
        ("ST", 1_250_000, True, 350_00),
        ("RM", 0, True, 0),
        ("CV", 7, False, 0),
    ]


def test_unpriced_usage_is_judged_by_the_prices_of_its_own_month(merchant, now, django_assert_num_queries):
    acme, bolt = open_account(merchant, "acme", now), open_account(merchant, "bolt", now)
    save_plan(merchant=merchant, code="standard", prices=[cpm("CV", "1")], actor="test", now=now)
    for period in ("2026-03", "2026-04"):
        report(acme, period, "ST", 1, now)
        report(acme, period, "CV", 1, now)
    report(bolt, "2026-03", "CV", 0, now)

    with django_assert_num_queries(1):
        assert [str(total) for total in unpriced_totals(merchant)] == ["acme:2026-04:ST", "acme:2026-03:CV"]
