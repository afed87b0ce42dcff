from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.periods import Period

# Asunción and Havana have changed their clocks at midnight on the first of a month.
ZONES = ["UTC", "Asia/Tokyo", "America/Los_Angeles", "Asia/Kathmandu", "America/Asuncion", "America/Havana"]


@pytest.mark.parametrize(
    ("moment", "zone", "period"),
    [
        ("2026-02-28 15:30Z", "Asia/Tokyo", "2026-03"),
        ("2026-02-28 14:59:59Z", "Asia/Tokyo", "2026-02"),
        ("2026-04-01 06:30Z", "America/Los_Angeles", "2026-03"),
        ("2026-04-01 07:00Z", "America/Los_Angeles", "2026-04"),
    ],
)
def test_a_month_is_the_merchants_own(moment, zone, period):
    assert Period.containing(datetime.fromisoformat(moment), ZoneInfo(zone)) == period


@pytest.mark.parametrize("zone", [ZoneInfo(name) for name in ZONES], ids=ZONES)
def test_a_month_holds_its_start_and_not_its_end(zone):
    for period in Period("2015-01").through(Period("2030-12")):
        start, end = period.starts_at(zone).astimezone(UTC), period.ends_at(zone).astimezone(UTC)
        moments = [start, end - timedelta(microseconds=1), end]
        assert [Period.containing(moment, zone) for moment in moments] == [period, period, period.next]


@pytest.mark.parametrize(
    "text", ["", "2026-1", "2026-13", "2026-00", "26-01", "2026-01-01", "2026-01\n", "２０２６-01"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match="write it as YYYY-MM"):
        Period(text)


def test_months_follow_the_calendar():
    months = list(Period("2027-12").through(Period("2028-03")))
    assert [month.last_day.day for month in months] == [31, 31, 29, 31]
    assert (months[1].previous, months[1].label, months[1].first_day) == ("2027-12", "January 2028", date(2028, 1, 1))
    assert list(Period("2028-03").through(Period("2028-02"))) == []


@given(st.integers(-600, 600))
def test_shifting_can_be_undone_and_keeps_the_order(months):
    start = Period("2026-01")
    assert start.shift(months).shift(-months) == start
    assert (start.shift(months) > start) == (months > 0)
