import pytest

from sandbox.clock import Clock
from sandbox.http import LoopbackServer
from sandbox.mailgun import Mailgun


@pytest.fixture
def merchant(merchant, set_time):
    set_time("2031-02-03 09:00")
    merchant.name, merchant.sender_email = "Northwind", "billing@northwind.example"
    merchant.reply_to, merchant.bcc_email = "help@northwind.example", "crm@northwind.example"
    merchant.save()
    return merchant


@pytest.fixture
def mailgun(settings):
    """The stand-in, served over HTTP, with the product pointed at it. ``server.app`` can be wrapped."""
    stand_in = Mailgun(api_key="send", account_key="account", signing_key="sign", now=Clock(settings.CLOCK_FILE).now)
    stand_in.server = LoopbackServer(stand_in)
    settings.MAILGUN_API_URL = f"{stand_in.server.url}/v3"
    settings.MAILGUN_API_KEY, settings.MAILGUN_ACCOUNT_KEY = "send", "account"
    settings.MAILGUN_WEBHOOK_SIGNING_KEY, settings.MAILGUN_WEBHOOK_SECRET = "sign", "mailgun:hush"
    yield stand_in
    stand_in.server.stop()
