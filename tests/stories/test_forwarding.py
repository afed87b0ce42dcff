"""Stripe is told totals, and ends up with the last one."""

from datetime import timedelta

import pytest

from billing.models import UsageType
from billing.stripe.transport import reserve_turn
from core import merchants, work
from metering.selectors import unpriced_totals
from metering.services.events import Event, record_events
from tests.story import when

EVENTS = ("POST", "/v1/billing/meter_events")


def sent(story):
    return [(int(call.params["payload"]["value"]), int(call.params["timestamp"])) for call in story.calls(*EVENTS)]


def use(story, account, moment, quantity, count=1):
    kind = UsageType.objects.get(code="CV").pk
    events = [Event(f"{moment} {n}", account.pk, kind, quantity, when(moment)) for n in range(count)]
    record_events(merchant=story.merchant, events=events, now=story.now)


def test_many_events_cost_one_call_a_flush_and_a_superseded_total_is_never_sent(story):
    account = story.account()
    use(story, account, "2026-01-17 08:00", 5, count=1000)
    story.settle()
    use(story, account, "2026-01-17 08:01", 1)
    story.settle()
    use(story, account, "2026-01-17 08:02", 1)
    story.driver.run_for(timedelta(minutes=2))
    assert [value for value, _ in sent(story)] == [5000, 5002]


@pytest.mark.parametrize("last_by", ["timestamp", "arrival"])
def test_stamps_rise_and_late_totals_land_in_the_cycles_last_hour(story, last_by):
    story.sandbox.configure(last_by=last_by)
    account = story.account()
    for moment, quantity in [
        ("01-31 22:00", 4000),
        ("01-31 23:59", 3000),
        ("02-01 00:10", 2000),
        ("02-03 23:00", 1000),
    ]:
        story.until(f"2026-{moment}")
        story.usage(account, "2026-01", CV=quantity)
    story.until("2026-02-05")

    last_hour = when("2026-01-31 23:00").timestamp()
    assert [(value, stamp - last_hour) for value, stamp in sent(story)] == [
        (4000, -3600),
        (3000, 0),
        (2000, 1),
        (1000, 2),
        (1000, 3),
    ]
    assert story.totals(account) == ["250.00", "252.45"]


def test_a_total_that_returns_to_its_old_value_after_a_lost_reply_is_sent_again(story):
    account = story.account()
    story.usage(account, "2026-01", CV=1000)
    story.until("2026-01-18")
    story.sandbox.faults.next(*EVENTS, "lose_reply")
    story.usage(account, "2026-01", CV=9000)
    story.settle()
    story.usage(account, "2026-01", CV=1000)
    story.until("2026-01-19")
    assert [value for value, _ in sent(story)] == [1000, 9000, 1000]


def test_usage_waits_for_its_subscription_and_its_month(story):
    account = story.account(settle=False)
    story.usage(account, "2026-01", CV=1000)
    story.usage(account, "2026-02", CV=2000)
    story.until("2026-01-31")
    paths = [exchange.path for exchange in story.exchanges if exchange.method == "POST"]
    assert paths.index("/v1/subscriptions") < paths.index(EVENTS[1])
    assert [value for value, _ in sent(story)] == [1000]
    story.until("2026-03-05")
    assert story.totals(account) == ["250.00", "252.45", "254.90"]


def test_usage_that_the_plan_does_not_price_is_listed_and_not_sent(story):
    story.plan("publisher")
    account = story.account(plan="flat")
    story.usage(account, "2026-01", ST=12)
    story.until("2026-02-05")
    assert sent(story) == []
    assert [total.quantity for total in unpriced_totals(story.merchant)] == [12]


@pytest.mark.parametrize(
    ("zone", "moment", "month"),
    [
        ("Asia/Tokyo", "2026-02-28 15:30", "2026-03"),
        ("America/Los_Angeles", "2026-04-01 06:30", "2026-03"),
        ("America/Los_Angeles", "2026-04-01 07:30", "2026-04"),
    ],
)
def test_months_are_the_merchants(story, zone, moment, month):
    merchants.update_merchant(merchant_id=story.merchant.pk, time_zone=zone, **story.by)
    story.down_until("2026-02-17")
    story.plans("video,USD,,fee,,,,250.00,Fee\nvideo,USD,CV,per_unit,,2.45,1000,,Video\n")
    account = story.account(plan="video")
    story.until(moment)
    use(story, account, moment, 1000)
    story.until("2026-05-06")

    lines = [line for invoice in story.invoices(account) for line in story.lines(invoice)]
    assert [line for line in lines if line[0] == "usage"] == [("usage", month, "2.45")]
    assert [line[1:] for line in lines if line[0] == "fee"] == [(f"2026-0{number}", "250.00") for number in range(2, 6)]
    assert story.troubles() == []


def test_an_account_waits_for_stripes_cycle_without_reading_at_every_sweep(story):
    merchants.update_merchant(merchant_id=story.merchant.pk, time_zone="Asia/Tokyo", **story.by)
    story.down_until("2026-01-31 15:30")
    account = story.account(plan="flat")
    reads = len(story.calls("GET", f"/v1/customers/{account.stripe_customer_id}"))
    for _ in range(3):
        work.enqueue_scheduled("billing.sweep")
        story.settle()
    assert len(story.calls("GET", f"/v1/customers/{account.stripe_customer_id}")) == reads
    story.until("2026-02-01 00:05")
    assert account.subscriptions.get().first_period == "2026-02"


def test_usage_that_stripe_no_longer_counts_is_shown_as_a_difference(story):
    account = story.account()
    story.usage(account, "2026-01", CV=100_000)
    story.until("2026-01-31")
    story.down_until("2026-02-02")
    story.usage(account, "2026-01", CV=120_000)
    story.down_until("2026-02-06")
    story.until("2026-02-07")

    difference = story.invoices(account)[1].differences.get()
    assert (difference.kind, difference.billed_minor, difference.expected_minor) == ("quantity", 245_00, 294_00)


@pytest.mark.parametrize("shown", ["raw", "divided"])
def test_a_package_line_is_read_whichever_quantity_stripe_shows(story, shown):
    story.sandbox.configure(package_quantity=shown)
    account = story.account(plan="blocks")
    story.usage(account, "2026-01", ST=1_820_485)
    story.until("2026-02-05")

    (invoice,) = story.invoices(account)
    line = invoice.lines.get()
    assert (line.description, line.quantity, line.amount_minor) == ("19 blocks of 100,000", 1_820_485, 522_50)
    assert not invoice.differences.exists()


def test_workers_share_one_pace(story, settings):
    story.settle()
    settings.STRIPE_CALLS_PER_SECOND = 4
    assert [reserve_turn(story.merchant.pk, at) for at in (100.0, 100.0, 100.0, 100.5, 200.0)] == [
        0,
        0.25,
        0.5,
        0.25,
        0,
    ]
