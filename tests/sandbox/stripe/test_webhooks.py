import json
import queue

import pytest
import stripe

from sandbox.http import LoopbackServer, Response
from tests.sandbox.stripe.conftest import at
from tests.sandbox.stripe.spec import assert_object_valid

URL = "https://merchant.invalid/hook"  # Never called: these tests replace the POST.


class Inbox(list):
    status = 200

    def __call__(self, url, body, headers):
        self.append((body, headers["Stripe-Signature"]))
        return self.status

    def names(self):
        return [json.loads(body)["data"]["object"]["name"] for body, _ in self]


@pytest.fixture
def inbox(shop):
    shop.v1.webhook_endpoints.create({"url": URL, "enabled_events": ["customer.created"]})
    return Inbox()


def test_a_signed_event_arrives_late_over_http(sandbox, shop, go):
    received = queue.Queue()
    server = LoopbackServer(lambda request: received.put(request) or Response(200))
    try:
        endpoint = shop.v1.webhook_endpoints.create({"url": f"{server.url}/hook", "enabled_events": ["*"]})
        assert "secret" not in shop.fresh(endpoint)
        customer = shop.customer(None)
        assert (sandbox.deliver_webhooks(), sandbox.next_due()) == (0, at("2031-03-17 10:00:03"))
        go("2031-03-17 10:00:03")
        sandbox.run_in_background(interval=0.01)
        request = received.get(timeout=30)
    finally:
        server.stop()
    event = stripe.Webhook.construct_event(request.body, request.headers["stripe-signature"], endpoint.secret)
    assert (event.type, event.data.object.id) == ("customer.created", customer.id)
    assert_object_valid(json.loads(request.body))


def test_a_failing_endpoint_is_retried_for_three_days(sandbox, shop, clock, inbox):
    shop.customer(None)
    inbox.status = 500
    while due := sandbox.next_due():
        clock.freeze(due)
        assert sandbox.deliver_webhooks(inbox) == 0
    assert len(inbox) == 11
    assert at("2031-03-19 22:00") < clock.now() <= at("2031-03-20 10:00")
    assert len(shop.v1.events.list({"delivery_success": False}).data) == 1


def test_a_receiver_can_call_the_api_while_it_is_being_told(sandbox, shop, go, inbox):
    shop.customer(None)
    go("2031-03-18")
    assert sandbox.deliver_webhooks(lambda *sent: shop.v1.customers.list().last_response.code) == 1
    assert (sandbox.deliver_webhooks(inbox), sandbox.next_due()) == (0, None)


@pytest.mark.parametrize(("fault", "arrivals"), [("drop", ""), ("repeat", "aabbccdd"), ("shuffle", "cbad")])
def test_webhooks_go_wrong_on_request(sandbox, shop, go, inbox, fault, arrivals):
    for name in "abcd":
        shop.customer(None, name=name)
    setattr(sandbox.faults, f"{fault}_webhooks", 1.0)
    go("2031-03-18")
    sandbox.deliver_webhooks(inbox)
    assert ("".join(inbox.names()), sandbox.next_due()) == (arrivals, None)


def test_events_are_snapshots_kept_for_30_days(shop, go):
    customer = shop.customer(None, name="Old")
    shop.v1.customers.update(customer.id, {"name": "New"})
    updated, created = shop.v1.events.list({"types": ["customer.created", "customer.updated"]})
    assert (created.data.object.name, updated.data.previous_attributes.to_dict()) == ("Old", {"name": "Old"})
    go("2031-04-17")
    assert shop.v1.events.list().data == []


def test_usage_that_is_not_counted_is_reported_by_a_thin_event(sandbox, shop, go):
    core, inbox, meter = shop.client.v2.core, Inbox(), shop.meter()
    destination = core.event_destinations.create(
        {
            "name": "Meter errors",
            "type": "webhook_endpoint",
            "event_payload": "thin",
            "enabled_events": ["v1.billing.meter.error_report_triggered", "v1.billing.meter.no_meter_found"],
            "webhook_endpoint": {"url": URL},
            "include": ["webhook_endpoint.signing_secret"],
        }
    )
    (listed,) = core.event_destinations.list({"include": ["webhook_endpoint.url"]}).data
    assert listed.webhook_endpoint.to_dict() == {"url": URL}
    shop.report(meter, shop.customer(None), "many", identifier="bad")
    sandbox.dashboard.report_meter_error(None)
    go("2031-03-18")
    assert sandbox.deliver_webhooks(inbox) == 2
    notice = shop.client.parse_event_notification(*inbox[0], destination.webhook_endpoint.signing_secret)
    (problem,) = notice.fetch_event().data.reason.error_types
    assert (notice.related_object.id, problem.code) == (meter.id, "meter_event_invalid_value")
    assert problem.sample_errors[0]["request"].identifier == "bad"
    assert len(list(core.events.list({"limit": 1}).auto_paging_iter())) == 2
