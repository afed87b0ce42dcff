import json

import pytest

from sandbox.http import LoopbackServer, Response
from tests.core.mail.conftest import mailgun, merchant  # noqa: F401


class Channel:
    """Keeps what it accepts. ``replies`` are given first, and None hangs up."""

    def __init__(self, success):
        self.success, self.replies, self.received = success, [], []
        self.server = LoopbackServer(self)

    def __call__(self, request):
        if self.replies:
            return self.replies.pop(0)
        self.received.append(json.loads(request.body))
        return self.success


@pytest.fixture(autouse=True)
def slack(settings):
    channel = Channel(Response(200, b"ok"))
    settings.SLACK_WEBHOOK_URL = f"{channel.server.url}/services/T01/B01/SlackSecret"
    settings.ALERT_EMAILS = ["ops@northwind.example"]
    yield channel
    channel.server.stop()


@pytest.fixture(autouse=True)
def pagerduty(settings):
    channel = Channel(Response.json({"status": "success"}, 202))
    settings.PAGERDUTY_EVENTS_URL = f"{channel.server.url}/v2/enqueue"
    settings.PAGERDUTY_ROUTING_KEY = "RoutingSecret".ljust(32, "0")
    yield channel
    channel.server.stop()
