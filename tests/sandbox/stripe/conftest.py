import json
import os
import uuid
from datetime import UTC, datetime

import pytest
import stripe

from sandbox.clock import Clock
from sandbox.stripe import API_KEY, API_VERSION, StripeSandbox
from tests.sandbox.stripe.spec import assert_exchange_valid, assert_object_valid, load_spec


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def client_for(url, **options):
    return stripe.StripeClient(
        API_KEY, stripe_version=API_VERSION, base_addresses={"api": url}, max_network_retries=0, **options
    )


class Shop:
    """Short ways to set things up, through the SDK alone."""

    def __init__(self, client):
        self.client, self.v1 = client, client.v1

    def customer(self, method="pm_card_visa", **fields):
        if method:
            fields |= {"payment_method": method, "invoice_settings": {"default_payment_method": method}}
        return self.v1.customers.create({"name": "Acme", "email": "ap@acme.example", **fields})

    def fee(self, amount=10_000, currency="usd"):
        fields = {"currency": currency, "unit_amount": amount, "recurring": {"interval": "month"}}
        return self.v1.prices.create({"product_data": {"name": "Platform"}, **fields})

    def meter(self, formula="last"):
        name = f"calls_{uuid.uuid4().hex}"
        fields = {"display_name": "Calls", "event_name": name, "default_aggregation": {"formula": formula}}
        return self.v1.billing.meters.create(fields)

    def metered(self, meter, **fields):
        recurring = {"interval": "month", "usage_type": "metered", "meter": meter.id}
        common = {"currency": "usd", "product_data": {"name": "Calls"}, "recurring": recurring}
        return self.v1.prices.create(common | (fields or {"unit_amount": 2}))

    def subscribe(self, customer, *prices, **fields):
        items = [{"price": price.id} for price in prices]
        return self.v1.subscriptions.create({"customer": customer.id, "items": items, **fields})

    def report(self, meter, customer, value, **fields):
        payload = {"stripe_customer_id": customer.id, "value": str(value)}
        return self.v1.billing.meter_events.create({"event_name": meter.event_name, "payload": payload, **fields})

    def draft(self, customer, *amounts, currency="usd", **fields):
        invoice = self.v1.invoices.create({"customer": customer.id, "currency": currency, **fields})
        for amount in amounts:
            item = {"customer": customer.id, "invoice": invoice.id, "amount": amount, "currency": currency}
            self.v1.invoice_items.create(item)
        return self.fresh(invoice)

    def invoice(self, customer, *amounts, **fields):
        return self.v1.invoices.finalize_invoice(self.draft(customer, *amounts, **fields).id)

    def paid_charge(self, amount, method="pm_card_visa", **fields):
        customer = self.customer(method)
        invoice = self.v1.invoices.pay(self.invoice(customer, amount, **fields).id)
        return invoice, self.v1.charges.list({"customer": customer.id}).data[0]

    def latest(self, customer):
        return self.v1.invoices.list({"customer": customer.id}).data[0]

    def fresh(self, obj, *expand):
        return getattr(self.v1, f"{obj.object}s").retrieve(obj.id, {"expand": list(expand)})


@pytest.fixture
def clock(tmp_path):
    clock = Clock(tmp_path / "clock.json")
    clock.freeze(at("2031-03-17 10:00"))
    return clock


@pytest.fixture
def sandbox(tmp_path, clock):
    """A running sandbox. Every exchange, and the object in every event, must agree with Stripe's spec."""
    load_spec()
    sandbox = StripeSandbox(tmp_path / "stripe.sqlite3", clock)
    sandbox.observers.append(assert_exchange_valid)
    url = sandbox.start()
    yield sandbox
    sandbox.faults.clear()
    try:
        for event in client_for(url).v1.events.list({"limit": 100}).data:
            assert_object_valid(json.loads(str(event.data.object)))
    finally:
        sandbox.stop()


@pytest.fixture
def shop(request):
    """The sandbox, or Stripe's test mode for a contract test when STRIPE_TEST_KEY is set."""
    key = os.environ.get("STRIPE_TEST_KEY")
    if key and request.node.get_closest_marker("stripe_contract"):
        assert key.startswith(("sk_test_", "rk_test_")), "STRIPE_TEST_KEY must be a test-mode key"
        return Shop(stripe.StripeClient(key, stripe_version=API_VERSION))
    return Shop(client_for(request.getfixturevalue("sandbox").url))


@pytest.fixture
def go(clock):
    return lambda text: clock.freeze(at(text))
