"""Nothing is created twice, nothing of another's is touched, and webhooks are only hints."""

import json
import time
from io import StringIO

import pytest
import stripe
from django.core.management import CommandError, call_command
from djstripe.models import WebhookEndpoint, WebhookEventTrigger

from billing.models import StripeLink
from billing.services import accounts
from billing.stripe.gateway import Gateway, WrongStripeAccount
from core.models import Work
from invoices.models import Invoice
from tests.story import when

CREATED = ["webhook_endpoints", "billing/meters", "products", "prices", "customers", "subscriptions"]


def sync_stripe(*arguments):
    out = StringIO()
    call_command("sync_stripe", *arguments, stdout=out, stderr=StringIO())
    return out.getvalue()


def counts(story):
    api = story.stripe
    services = [api.webhook_endpoints, api.billing.meters, api.products, api.prices, api.customers, api.subscriptions]
    return [len(service.list({"limit": 100}).data) for service in services]


def foreign_customer(story, **details):
    customer = story.stripe.customers.create({"name": "Old Name", "email": "ap1001@example.com", **details})
    story.stripe.invoice_items.create(
        {"customer": customer.id, "amount": 42_00, "currency": "usd", "description": "Old"}
    )
    terms = {"collection_method": "send_invoice", "days_until_due": 30, "pending_invoice_items_behavior": "include"}
    story.stripe.invoices.finalize_invoice(story.stripe.invoices.create({"customer": customer.id, **terms}).id)
    return customer


def test_sync_stripe_creates_what_is_lacking_once(story):
    story.account(settle=False)
    assert "Would create subscription 1001" in sync_stripe("--dry-run")
    assert story.exchanges == []

    assert sync_stripe() == "Created 1 webhook endpoint, 3 meters, 4 prices, 1 customer, 1 subscription.\n"
    assert sync_stripe() == "Created nothing.\n"
    assert counts(story) == [1, 3, 4, 4, 1, 1]


@pytest.mark.parametrize(("fault", "hours_down"), [("lose_reply", 1), ("lose_reply", 25), ("500", 1), ("500_after", 1)])
def test_an_unknown_outcome_never_creates_a_second_object(story, fault, hours_down):
    for path in CREATED:
        story.sandbox.faults.next("POST", f"/v1/{path}", fault)
    account = story.account()
    for _ in CREATED:
        story.sandbox.clock.freeze(story.now.timestamp() + 3600 * hours_down)
        story.settle()
    story.until("2026-01-30")

    assert counts(story) == [1, 3, 4, 4, 1, 1]
    assert story.totals(account) == ["250.00"]
    assert story.troubles() == []


def test_an_adopted_customer_keeps_its_history_which_is_never_mailed(story):
    customer = foreign_customer(story)
    account = story.account(plan="flat", stripe_customer_id=customer.id)
    story.until("2026-01-22")

    assert [(invoice.biller, invoice.total_minor) for invoice in story.invoices(account)] == [
        ("legacy", 42_00),
        ("meterbook", 499_00),
    ]
    assert len(story.mails(account)) == 1
    assert len(story.stripe.customers.list().data) == 1
    assert account.stripe_details_changed == {"name": "Old Name"}


def test_the_legacy_billers_account_is_only_read(story):
    customer = foreign_customer(story)
    story.plan("publisher")
    story.settle()
    story.exchanges.clear()
    account = story.account(stripe_customer_id=customer.id, cohort="wave 1")
    story.usage(account, "2026-01", ST=1000)
    story.charge(account, "2026-01", "5.00")
    story.until("2026-02-05")

    assert [exchange.path for exchange in story.exchanges if exchange.method != "GET"] == []
    assert (story.totals(account), story.mails(account)) == (["42.00"], [])


def test_a_customer_with_a_subscription_that_is_not_ours_is_reported_and_others_go_on(story):
    customer = story.stripe.customers.create({"email": "ap@example.com"})
    product = story.stripe.products.create({"name": "Theirs"})
    price = story.stripe.prices.create(
        {"product": product.id, "currency": "usd", "unit_amount": 500, "recurring": {"interval": "month"}}
    )
    theirs = story.stripe.subscriptions.create(
        {
            "customer": customer.id,
            "items": [{"price": price.id}],
            "collection_method": "send_invoice",
            "days_until_due": 5,
        }
    )
    blocked = story.account(stripe_customer_id=customer.id)
    other = story.account("1002")

    assert not blocked.subscriptions.exists()
    assert other.subscriptions.get().status == "active"
    with pytest.raises(CommandError, match=f"already has subscription {theirs.id}"):
        sync_stripe()


@pytest.mark.parametrize(("adopt", "name"), [(True, "Changed There"), (False, "Ours")])
def test_a_change_made_in_stripe_waits_for_an_operator(story, adopt, name):
    account = story.account(name="Ours")
    story.stripe.customers.update(account.stripe_customer_id, {"name": "Changed There"})
    story.until("2026-01-18")
    account.refresh_from_db()
    assert (account.name, account.stripe_details_changed) == ("Ours", {"name": "Changed There"})

    accounts.settle_stripe_changes(account_id=account.pk, adopt=adopt, **story.by)
    story.until("2026-01-19")
    account.refresh_from_db()
    assert (account.name, account.stripe_details_changed) == (name, {})
    assert story.stripe.customers.retrieve(account.stripe_customer_id).name == name


def test_deleting_a_customer_in_stripe_removes_nothing_of_ours(story):
    account = story.account(plan="flat")
    story.until("2026-01-22")
    story.stripe.customers.delete(account.stripe_customer_id)
    story.until("2026-02-05")

    account.refresh_from_db()
    assert account.stripe_customer_deleted
    assert story.totals(account) == ["499.00"]
    assert story.troubles() == []


def test_a_first_invoice_that_stays_declined_is_billed_again_by_invoice_with_usage_once(story):
    account = story.account(card="pm_card_chargeCustomerFail")
    story.usage(account, "2026-01", CV=1000)
    story.until("2026-02-05")

    assert [(invoice.status == "void", invoice.total_minor) for invoice in story.invoices(account)] == [
        (True, 250_00),
        (False, 250_00),
        (False, 252_45),
    ]


@pytest.mark.parametrize("faults", [{"drop_webhooks": 1.0}, {"repeat_webhooks": 1.0, "shuffle_webhooks": 1.0}])
def test_the_month_ends_the_same_whatever_becomes_of_the_webhooks(story, faults):
    for name, rate in faults.items():
        assert hasattr(story.sandbox.faults, name)
        setattr(story.sandbox.faults, name, rate)
    account = story.account()
    story.usage(account, "2026-01", CV=1000)
    story.charge(account, "2026-01", "5.00")
    story.until("2026-02-05")

    assert story.totals(account) == ["250.00", "257.45"]
    assert len(story.mails(account)) == 2


def test_the_database_refuses_another_stripe_account_or_mode(story, settings):
    story.settle()
    story.exchanges.clear()
    settings.STRIPE_MODE = "live"
    with pytest.raises(WrongStripeAccount, match=r"\(sandbox\) and cannot be used with a live one"):
        Gateway(story.merchant)
    assert story.exchanges == []

    settings.STRIPE_MODE = "sandbox"
    StripeLink.objects.all().delete()
    StripeLink.objects.create(merchant=story.merchant, stripe_account_id="acct_other", mode="sandbox")
    with pytest.raises(WrongStripeAccount, match="acct_other"):
        Gateway(story.merchant)


class TestIntake:
    @pytest.fixture
    def post(self, story, client):
        story.settle()
        endpoint = WebhookEndpoint.objects.get()

        def post(secret=endpoint.secret, headers=None, **event):
            body = json.dumps(
                {"id": "evt_1", "livemode": False, "data": {"object": {"object": "invoice", "id": "in_1"}}} | event
            )
            signed_at = int(time.time())
            signature = stripe.WebhookSignature._compute_signature(f"{signed_at}.{body}", secret)
            headers = {"Stripe-Signature": f"t={signed_at},v1={signature}", **(headers or {})}
            return client.post(endpoint.url, body, content_type="application/json", headers=headers).status_code

        return post

    def test_an_event_is_stored_and_repeats_share_one_read(self, story, post):
        story.exchanges.clear()
        assert [post(), post(), post(id="evt_2")] == [200, 200, 200]
        assert story.exchanges == []
        assert Work.objects.count() == 2
        story.settle()
        assert WebhookEventTrigger.objects.filter(valid=True, processed=True).count() == 2
        assert len(story.calls("GET", "/v1/invoices/in_1")) == 1
        assert (Invoice.objects.count(), story.troubles()) == (0, [])

    def test_neither_the_order_nor_the_shape_of_payloads_matters(self, story, post):
        subscription = story.account(card="pm_card_visa").subscriptions.get()
        # An older API version has the period on the subscription and not on its items.
        old = {"object": "subscription", "id": subscription.stripe_id, "current_period_end": 1, "items": {"data": []}}
        story.exchanges.clear()
        for verb, status in [("updated", "active"), ("created", "incomplete")]:
            event = {"id": f"evt_{verb}", "type": f"customer.subscription.{verb}", "api_version": "2024-06-20"}
            assert post(**event, data={"object": old | {"status": status}}) == 200
            story.settle()
        subscription.refresh_from_db()
        assert len(story.calls("GET", f"/v1/subscriptions/{subscription.stripe_id}")) >= 2
        assert (subscription.status, subscription.current_ends_at) == ("active", when("2026-02-01"))
        assert story.troubles() == []

    def test_what_is_not_stripes_or_not_for_us_has_no_effect(self, post, settings):
        settings.DEBUG = True
        assert post(secret="whsec_wrong") == 400
        assert post(secret="mine", headers={"X-Djstripe-Webhook-Secret": "mine"}) == 400
        assert [post(id=None), post(data=[]), post(secret="whsec_wrong", account="acct_\0")] == [400, 400, 400]
        assert post(padding="x" * 600_000) == 413
        assert [post(livemode=True), post(account="acct_unknown")] == [200, 200]
        assert not Work.objects.exists()


def test_a_new_address_keeps_an_adopted_customers_country_and_postal_code(story):
    place = {"line1": "1 Old Road", "city": "Leeds", "postal_code": "LS1 4AP", "country": "GB"}
    customer = story.stripe.customers.create({"address": place})
    account = story.account(plan="flat", stripe_customer_id=customer.id)
    for address in ("2 New Street\nYork", ""):
        accounts.update_account(account_id=account.pk, address=address, **story.by)
        story.settle()
        held = story.stripe.customers.retrieve(customer.id).address
        assert (held.line1 or "", held.city, held.postal_code, held.country) == (address[:12], None, "LS1 4AP", "GB")
        account.refresh_from_db()
        assert account.stripe_details_changed == {}
