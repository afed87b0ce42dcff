"""The warehouse is a table in the tests' own PostgreSQL database, reached over a connection of its own."""

import io
import socket
from datetime import timedelta

import psycopg
import pytest
from django.core.management import CommandError, call_command
from django.db import connection
from psycopg.conninfo import make_conninfo

from core import clock, work
from core.models import Alert, Work
from metering.models import UsageTotal
from tests.backoffice import make_account, make_plan

QUERY = """
    SELECT acct AS account_id, kind AS usage_type, sum(n) AS quantity FROM impressions
    WHERE at >= %(starts_at)s AND at < %(ends_at)s GROUP BY 1, 2
"""


@pytest.fixture
def warehouse(db, settings):
    if connection.vendor != "postgresql":
        pytest.skip("the usage source is PostgreSQL; set DATABASE_URL to a PostgreSQL server to test it")
    names = {"NAME": "dbname", "USER": "user", "PASSWORD": "password", "HOST": "host", "PORT": "port"}
    given = {name: connection.settings_dict[key] for key, name in names.items() if connection.settings_dict[key]}
    settings.USAGE_SOURCE_URL, settings.USAGE_SOURCE_QUERY = make_conninfo(**given), QUERY
    with psycopg.connect(settings.USAGE_SOURCE_URL, autocommit=True) as other:
        other.execute("CREATE TABLE impressions (acct char(8), kind text, n bigint, at timestamptz)")
        other.add = lambda *row: other.execute("INSERT INTO impressions VALUES (%s, %s, %s, %s)", row)
        yield other
        other.execute("DROP TABLE impressions")


@pytest.fixture
def acme(merchant, set_time):
    set_time("2026-03-17 09:00")
    return make_account(make_plan(merchant))


def pull(*arguments):
    out, err = io.StringIO(), io.StringIO()
    call_command("pull_usage", *arguments, stdout=out, stderr=err)
    return out.getvalue() + err.getvalue()


def totals():
    return dict(UsageTotal.objects.values_list("period", "quantity"))


def test_a_month_is_the_merchants_and_a_repeat_changes_nothing(warehouse, merchant, acme):
    type(merchant).objects.update(time_zone="Asia/Tokyo")
    warehouse.add("acme", "st", 5, "2026-02-28 14:59Z")
    warehouse.add("acme", "st", 70, "2026-02-28 15:30Z")
    warehouse.add("acme", "st", 30, "2026-03-10 00:00Z")
    assert pull("--dry-run") == "account_id,period,usage_type,quantity\nacme,2026-03,ST,100\n"
    assert totals() == {}
    assert pull() == "March 2026: 1 new, 0 changed, 0 unchanged.\n"
    assert pull() == "March 2026: 0 new, 0 changed, 1 unchanged.\n"
    pull("--period", "2026-02")
    assert totals() == {"2026-02": 5, "2026-03": 100}


@pytest.mark.parametrize("loss", ["DELETE FROM impressions", "UPDATE impressions SET n = 0"])
def test_an_empty_pull_never_zeroes_a_month(warehouse, acme, loss):
    warehouse.add("acme", "ST", 100, "2026-03-10 00:00Z")
    pull()
    warehouse.execute(loss)
    assert "its totals stay as they were" in pull()
    assert (totals(), Alert.objects.get().resolved_at) == ({"2026-03": 100}, None)


def test_stray_rows_are_named_and_the_rest_are_recorded(warehouse, acme):
    for row in [("acme", "ST", 100), ("ghost", "ST", 1), ("acme", "XX", 1)]:
        warehouse.add(*row, "2026-03-10 00:00Z")
    said = pull()
    assert "Unknown accounts were left out: ghost." in said and "Unknown usage types were left out: XX." in said
    assert totals() == {"2026-03": 100}


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        (QUERY.replace("impressions", "nowhere"), 'relation "nowhere" does not exist'),
        (QUERY.replace("AS quantity", ""), "no column quantity"),
        (QUERY.replace("GROUP BY 1, 2", "GROUP BY 1, 2, n"), "two ST rows"),
        (QUERY.replace("%(ends_at)s", "%(end)s"), "parameter missing: end"),
        ("SELECT 1", "every month the same totals"),
        ("DELETE FROM impressions WHERE at > %(starts_at)s", "read-only transaction"),
        ("SELECT pg_sleep(5), %(period)s", "statement timeout"),
    ],
)
def test_a_failed_pull_says_why_and_records_nothing(warehouse, acme, settings, query, cause):
    warehouse.add("acme", "ST", 1, "2026-03-10 00:00Z")
    warehouse.add("acme", "ST", 2, "2026-03-10 00:00Z")
    settings.USAGE_SOURCE_QUERY, settings.USAGE_SOURCE_TIMEOUT_SECONDS = query, 1
    with pytest.raises(CommandError, match=cause):
        pull()
    assert totals() == {}


def test_a_source_that_is_unset_or_down_is_explained_without_its_password(acme, settings):
    with pytest.raises(CommandError, match="Set USAGE_SOURCE_URL"):
        pull()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings.USAGE_SOURCE_QUERY = QUERY
        settings.USAGE_SOURCE_URL = f"redshift://ann:hunter2@127.0.0.1:{closed.getsockname()[1]}/ads"
        with pytest.raises(CommandError, match="did not answer") as caught:
            pull()
        assert "hunter2" not in str(caught.value)

        Work.objects.all().delete()
        work.enqueue_scheduled("metering.pull_daily")
        work.drain()
    assert Work.objects.get().run_at == clock.now() + timedelta(seconds=30)


def test_an_ended_month_is_pulled_again_just_before_stripe_finalizes_it(warehouse, story):
    account = story.account(plan="publisher")
    warehouse.add("1001", "ST", 1_000_000, "2026-01-18 00:00Z")
    story.until("2026-02-03 22:00")
    assert totals() == {"2026-01": 1_000_000}
    warehouse.add("1001", "ST", 1_782_979, "2026-01-31 23:59Z")  # after the last daily pull
    story.until("2026-02-05")
    assert ("usage", "2026-01", "779.23") in story.lines(story.invoices(account)[1])
