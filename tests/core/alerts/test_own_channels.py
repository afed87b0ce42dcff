import re

import pytest

from core import alerts, clock, secrets, work
from core.alerts import channels
from core.models import AlertChannels, AuditEntry, Email, Merchant
from sandbox.http import Response
from tests.backoffice import operator  # noqa: F401
from tests.core.alerts.conftest import Channel

KEY = "NorthRouting".ljust(32, "0")


@pytest.fixture
def own_slack():
    channel = Channel(Response(200, b"ok"))
    yield channel
    channel.server.stop()


def test_a_merchants_channels_replace_the_installations_and_stay_secret(
    operator,  # noqa: F811
    merchant,
    slack,
    own_slack,
    pagerduty,
    settings,
    monkeypatch,
):
    north, address = Merchant.objects.create(slug="north", name="North"), f"{own_slack.server.url}/NorthSecret"
    assert "hooks.slack.com" in operator.is_refused(north, "alerts", slack_url=address)["slack_url"]
    assert "32 letters" in operator.is_refused(north, "alerts", pagerduty_key="short")["pagerduty_key"]
    monkeypatch.setattr(channels, "SLACK_ADDRESS", re.compile(re.escape(address)))
    operator.does(north, "alerts", emails="ops@north.example", slack_url=address, pagerduty_key=KEY)
    page = operator.does(north, "alerts")  # empty fields keep what is saved
    stored = repr([*AlertChannels.objects.values(), *AuditEntry.objects.values()])
    assert ("Slack Its own" in page, "NorthSecret" in page + stored, KEY in page + stored) == (True, False, False)
    assert alerts.channels_for(north).slack_url == settings.SLACK_WEBHOOK_URL  # the sandbox lets nothing out

    settings.MAY_CALL_SLACK = settings.MAY_CALL_PAGERDUTY = True
    for about in (north, merchant):
        alerts.raise_alert(about=about, key="k", severity="critical", title=f"For {about.slug}", now=clock.now())
        work.drain()
    assert ["For north" in sent["text"] for sent in (*own_slack.received, *slack.received)] == [True, False]
    assert [sent["routing_key"] for sent in pagerduty.received] == [KEY, settings.PAGERDUTY_ROUTING_KEY]
    assert Email.objects.get(merchant=north).recipients.get().address == "ops@north.example"

    operator.does(north, "alerts", remove_slack_url="on")
    found = alerts.channels_for(north)
    assert (found.slack_url, found.pagerduty_key) == (settings.SLACK_WEBHOOK_URL, KEY)
    settings.ENCRYPTION_KEYS = ["another key"]
    assert alerts.channels_for(north).pagerduty_key == settings.PAGERDUTY_ROUTING_KEY
    with pytest.raises(secrets.WrongKey):
        alerts.check()
