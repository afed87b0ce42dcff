from datetime import date

import pytest

from billing.models import Account
from core import imports
from core.tables import Source
from metering.models import UsageRevision, UsageTotal
from tests.importing import HEADERS, JANUARY, counts, load, load_examples, problems

LATE = ["1001,2026-01,ST,120,2026-02-20", "1001,2026-01,ST,100,", "1001,2026-01,ST,110,2026-02-10"]


@pytest.fixture(autouse=True)
def accounts(db):
    load_examples("plans", "accounts")


def history():
    return list(UsageRevision.objects.values_list("quantity", flat=True))


def test_a_new_total_replaces_the_old_and_a_repeat_does_nothing():
    assert counts(load("usage", "1001,2026-01,ST,100", "1001,Jan 2026,st,100")) == (1, 0, 0)
    assert counts(load("usage", "1001,2026-01,ST,100")) == (0, 0, 1)
    assert counts(load("usage", '1001,2026-01,ST,"1,250,000"')) == (0, 1, 0)
    assert history() == [100, 1_250_000]


def test_two_values_for_one_key_are_refused():
    assert problems("usage", "1001,2026-01,ST,100", "1001,2026-01,st,101") == [
        "row 3, column quantity: '101' differs from '100' in row 2, which has the same account_id, period, usage_type"
    ]
    assert not UsageTotal.objects.exists()


def test_the_row_received_last_wins():
    assert counts(load("usage", *LATE, extra=",received")) == (1, 0, 0)
    assert counts(load("usage", *LATE, extra=",received")) == (0, 0, 1)
    assert history() == [120]


def test_rows_are_read_once_and_applied_as_they_arrive(merchant):
    importer = imports.get("usage")
    table = importer.read(Source("usage.csv", "\n".join([HEADERS["usage"] + ",received", *LATE]).encode()))
    for day in (None, date(2026, 2, 10), date(2026, 2, 20)):
        arrived = table.where(lambda row, day=day: row["received"] == day)
        importer.apply(arrived, merchant=merchant, actor="test", now=JANUARY)
    assert history() == [100, 110, 120]


def test_usage_that_will_not_be_billed_is_stored_and_the_import_says_why():
    load("accounts", "9,Old,ap@example.com,publisher,2012-01,a", extra=",cohort")
    result = load("usage", "1001,2025-12,ST,1", "9,2026-01,ST,1", "1002,2026-01,ST,1")
    assert counts(result) == (3, 0, 0)
    assert [notice.split("because ")[1] for notice in result.notices] == [
        "that month is before the account's billing begins or after it ends",
        "the legacy biller bills that month",
        "the account's plan has no price for ST",
    ]


def test_a_total_fed_by_events_is_refused():
    load("usage", "1001,2026-01,ST,100")
    UsageTotal.objects.update(feed=UsageTotal.Feed.EVENTS)
    [problem] = problems("usage", "1004,2026-01,ST,5", "1001,2026-01,ST,5")
    assert problem.startswith("row 3, column usage_type: ST for 2026-01 is fed by events")


def test_ids_that_differ_only_in_case_must_be_spelt_exactly():
    Account.objects.filter(code="1001").update(code="abC")
    Account.objects.filter(code="1004").update(code="ABc")
    assert counts(load("usage", "abC,2026-01,ST,1", "ABc,2026-01,ST,2")) == (2, 0, 0)
    assert problems("usage", "abc,2026-01,ST,1") == ["row 2, column account_id: 'abc' could be account 'ABc' or 'abC'"]
