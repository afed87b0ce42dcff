import json

import pytest
from django.test import Client
from djstripe import models as mirror

from billing.models import UsageType
from core import storage, work
from core.models import Alert, Work
from invoices.archive.export import export
from invoices.models import Payment
from invoices.services import refunds
from portal.services import self_service
from reconciliation.models import Discrepancy
from reconciliation.services import runs
from tests.backoffice import Operator
from tests.merchants.sellers import Seller


def test_every_call_for_a_connected_merchant_carries_its_header(story):
    north = Seller(story).connect()
    story.exchanges.clear()
    account = north.account(card="pm_card_visa")
    north.usage(account, "2026-01", CV=1000)
    north.charge(account, "2026-01", "5.00")
    story.until("2026-02-05")
    assert story.totals(account) == ["250.00", "257.45"]
    invoice = story.invoices(account)[-1]
    payment = Payment.objects.get(invoice=invoice)
    refunds.request_refund(payment_id=payment.pk, amount_minor=5_00, reason="Goodwill", token="once", **story.by)
    story.until("2026-02-05 00:10")
    assert [found.amount for found in north.stripe.refunds.list()] == [5_00]
    assert Client().get(f"/pay/{invoice.pay_token}").status_code == 302
    back = "http://127.0.0.1/portal/"
    assert "/p/" in self_service.open_payment_method_page(account=account, return_url=back, **story.by)
    assert not any(run.has_failed for run in runs.run_all(merchant=north.merchant, **north.by))
    archive = export(merchant=north.merchant, now=story.now).writer.archive
    # dj-stripe fetches what an object refers to by itself.
    for model in (mirror.Invoice, mirror.Subscription, mirror.Customer):
        model.objects.all().delete()
    work.enqueue(
        "billing.mirror", north.merchant, merchant_id=account.merchant_id, kind="invoice", stripe_id=invoice.stripe_id
    )
    story.settle()
    assert mirror.Invoice.objects.get().customer.id == account.stripe_customer_id

    without = {
        (call.method, call.path) for call in story.exchanges if call.headers.get("stripe-account") != north.account_id
    }
    assert without == set()
    assert (story.troubles(), list(Discrepancy.objects.all())) == ([], [])
    assert (story.stripe.customers.list().data, story.stripe.billing.meters.list().data) == ([], [])
    assert invoice.pdf_name == f"~merchants/north/1001/{invoice.uuid}.pdf"
    assert storage.exists(invoice.pdf_name)
    assert archive.root == "~merchants/north/archive/north"


@pytest.mark.parametrize("how", ["restricted", "disconnected"])
def test_a_seller_that_loses_its_account_over_a_months_end_is_held_alone_and_then_put_right(story, how):
    north, dashboard = Seller(story).connect(), story.sandbox.dashboard
    ours, theirs = story.account(), north.account()
    story.until("2026-01-25")
    if how == "restricted":
        dashboard.set_standing(north.account_id, "restricted")
        story.until("2026-01-25 00:01")
    else:
        story.sandbox.faults.drop_webhooks = 1  # so that we first hear of it from a call that is denied
        dashboard.set_connected(north.account_id, False)
        story.until("2026-01-25 00:01")
        story.sandbox.faults.clear()
    story.usage(ours, "2026-01", CV=2000)
    north.usage(theirs, "2026-01", CV=1000)
    story.until("2026-02-06")
    assert (story.totals(ours), story.totals(theirs)) == (["250.00", "254.90"], ["250.00"])
    assert Alert.objects.get(key="connect:lost", merchant=north.merchant).severity == "critical"
    assert not Work.objects.filter(state="stuck").exists()

    if how == "restricted":
        dashboard.set_standing(north.account_id, "enabled")
    else:
        dashboard.set_connected(north.account_id, True)
    story.until("2026-02-06 00:01")
    assert story.totals(theirs) == ["250.00", "250.00"]
    story.until("2026-03-05")
    assert (story.totals(theirs), len(story.mails(theirs, kind="invoice"))) == (["250.00", "250.00", "252.45"], 3)
    assert story.troubles() == []
    assert not Alert.objects.filter(key__regex="^(connect|stuck):", resolved_at=None).exists()


def test_events_reach_their_merchant_and_strays_are_set_aside(story, settings, django_user_model):
    north, dashboard = Seller(story).connect(), story.sandbox.dashboard
    Seller(story, "south", "South Ads").connect()
    north.account()
    assert (
        len(story.stripe.webhook_endpoints.list().data),
        len(story.calls("POST", "/v2/core/event_destinations")),
    ) == (2, 2)

    meter = UsageType.objects.get(merchant=north.merchant, code="CV").stripe_meter_id
    dashboard.of(north.account_id).report_meter_error(meter)
    stranger = dashboard.connect_account()
    dashboard.set_standing(stranger, "restricted")
    dashboard.of(stranger).report_meter_error(None)
    story.until("2026-01-17 09:01")
    assert list(Alert.objects.values_list("merchant__slug", "key")) == [
        ("north", f"meter-error:{meter}:meter_event_customer_not_found")
    ]

    dashboard.set_standing(north.account_id, "restricted")
    story.down_until("2026-01-17 09:02")
    settings.STRIPE_LIVE_MODE = True
    story.sandbox.deliver_webhooks(story.driver.post)
    settings.STRIPE_LIVE_MODE = False
    story.settle()
    assert north.merchant.hold is None

    aside = mirror.WebhookEventTrigger.objects.filter(processed=False)
    assert sorted(json.loads(row.body)["type"] for row in aside) == [
        "account.updated",
        "account.updated",
        "v1.billing.meter.no_meter_found",
    ]
    page = Operator(django_user_model.objects.create_superuser("ada")).reads(mirror.WebhookEventTrigger, show="aside")
    assert page.count(f"no merchant has the Stripe account {stranger}") == 2
    assert "it is for test mode, which is not ours" in page


def test_a_held_merchant_reminds_nobody_until_it_is_released(story):
    north, dashboard = Seller(story).connect(), story.sandbox.dashboard
    account = north.account(plan="flat", reminders="branded", terms_days=1)
    story.until("2026-01-20")
    before = len(story.mails(account))
    dashboard.set_standing(north.account_id, "restricted")
    story.until("2026-01-28")
    assert len(story.mails(account)) == before
    dashboard.set_standing(north.account_id, "enabled")
    story.until("2026-01-29")
    assert len(story.mails(account)) == before + 1
