from datetime import timedelta

from billing import jobs
from billing.models import UsageType
from core import work
from core.models import Alert
from metering.models import ErrorDestination
from sandbox.simulation.customers import stripe_client


def test_usage_that_stripe_did_not_count_raises_one_alert_for_each_cause(story):
    account, usage_type = story.account(), UsageType.objects.get(code="ST")
    report = story.sandbox.dashboard.report_meter_error
    story.sandbox.faults.repeat_webhooks = 1
    report(usage_type.stripe_meter_id, identifier=f"{account.uuid.hex}-{usage_type.uuid.hex}-1", count=3)
    report(None)
    theirs = {"display_name": "Theirs", "event_name": "theirs", "default_aggregation": {"formula": "sum"}}
    report(story.stripe.billing.meters.create(theirs).id)
    story.driver.run_for(timedelta(minutes=2))

    ours, no_meter = Alert.objects.order_by("key")
    assert (ours.title, ours.severity) == (f"Stripe did not count some {usage_type.name}", "error")
    assert "3 events: meter event customer not found." in ours.detail and str(account) in ours.detail
    assert no_meter.title == "Stripe did not count some usage: it found no meter"


def test_there_is_one_destination_and_it_takes_only_signed_events(story):
    story.sandbox.faults.next("POST", "/v2/core/event_destinations", "lose_reply")
    story.driver.run_for(timedelta(minutes=10))
    work.enqueue(jobs.SYNC_MERCHANT, story.merchant, merchant_id=story.merchant.pk)
    story.settle()

    destination = ErrorDestination.objects.get()
    assert [found.id for found in stripe_client().v2.core.event_destinations.list().data] == [destination.stripe_id]
    for body, headers in ((b"{}", {}), (b"\xff", {}), (b"{}", {"Stripe-Signature": "t=1,v1=00"})):
        assert story.driver.post(destination.url, body, headers) == 400
