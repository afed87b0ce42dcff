import pytest

from billing.models import Charge, UsageType
from core.models import Email
from invoices.models import Invoice
from metering.models import UsageTotal
from metering.services.events import Event, record_events
from reconciliation.models import Discrepancy
from tests.reconciliation.conftest import reconcile


def test_each_fault_in_a_month_end_is_found_once(story):
    story.plans("clicks,USD,CL,per_unit,,0.10,1,,Clicks\n")
    metered, held, edited = (story.account(code, "clicks") for code in ("1", "2", "3"))
    flat = story.account("4", "flat")
    for account in (metered, held, edited):
        story.usage(account, "2026-01", CL=1000)
    story.until("2026-01-31 08:00")
    event = {"event_name": UsageType.objects.get().event_name, "identifier": "somebody-else"}
    payload = {"stripe_customer_id": metered.stripe_customer_id, "value": "1200"}
    story.stripe.billing.meter_events.create(event | {"payload": payload})
    subscription = story.stripe.subscriptions.retrieve(flat.subscriptions.get().stripe_id)
    twice = {"items": [{"id": subscription["items"].data[0].id, "quantity": 2}], "proration_behavior": "none"}
    story.stripe.subscriptions.update(subscription.id, twice)
    story.sandbox.dashboard.fail_finalization(held.stripe_customer_id)
    story.until("2026-01-31 12:00")
    assert reconcile(story, "usage") == [("meter_differs", 20_00), ("subscription_edited", None)]
    assert Discrepancy.objects.get(kind="subscription_edited").actual_text == "2 × Platform subscription"

    story.stripe.subscriptions.update(subscription.id, twice | {"items": [twice["items"][0] | {"quantity": 1}]})
    story.until("2026-02-02 09:00")
    item = {"customer": edited.stripe_customer_id, "invoice": edited.drafts.get().stripe_id, "currency": "usd"}
    story.stripe.invoice_items.create(item | {"amount": 7_50, "description": "Added in the Dashboard"})
    # Rows that are written past the services, so that no work follows from them.
    Charge.objects.create(
        merchant=story.merchant,
        account=flat,
        period="2026-01",
        description="Forgotten",
        amount_minor=75_00,
        currency="USD",
        reference="JOB-1",
        created_at=story.now,
    )
    story.driver.left_out = ("",)
    story.until("2026-02-05 09:00")
    UsageTotal.objects.filter(account=metered).update(quantity=1030)
    first, second = story.invoices(flat)
    Invoice.objects.filter(pk=first.pk).update(pdf_name="")
    Email.objects.filter(about_id=second.pk, kind="invoice").update(state="failed")

    expected = [
        ("charge_unbilled", -75_00),
        ("email_missing", None),
        ("invoice_missing", -100_00),
        ("pdf_missing", None),
        ("price_differs", 7_50),
        ("quantity_differs", -3_00),
    ]
    assert reconcile(story, "usage") == reconcile(story, "usage") == expected
    assert Discrepancy.objects.count() == 8


@pytest.mark.slow
def test_late_usage_that_a_correction_covers_is_no_discrepancy_and_silence_is(story):
    story.plans("clicks,USD,CL,per_unit,,0.10,1,,Clicks\n")
    account, streaming = story.account("1", "clicks"), story.account("2", "clicks")
    story.usage(account, "2026-01", CL=1000)
    click = Event("e1", streaming.pk, UsageType.objects.get().pk, 5, story.now)
    record_events(merchant=story.merchant, events=[click], now=story.now)
    story.until("2026-01-22 09:00")
    assert reconcile(story, "usage") == [("feed_quiet", None)]

    story.until("2026-02-06 09:00")
    story.usage(account, "2026-01", CL=1200)
    assert reconcile(story, "usage") == [("feed_quiet", None)]
    story.until("2026-02-07 09:00")
    assert account.charges.get().amount_minor == 20_00
    assert reconcile(story, "usage") == [("feed_quiet", None)]

    story.until("2026-03-06 09:00")
    assert reconcile(story, "usage") == [("feed_quiet", None)] * 2
    story.usage(account, "2026-02", CL=0)
    UsageTotal.objects.filter(account=account, period="2026-01").update(quantity=1250)
    assert reconcile(story, "usage") == [("feed_quiet", None), ("quantity_differs", -5_00)]
