import hmac
import json

import pytest
from django.core.management import call_command
from django.db import connection
from django.test import Client
from djstripe.models import WebhookEndpoint, WebhookEventTrigger

from billing.services.keys import create_key
from core import work
from core.alerts.channels import set_channels
from core.models import Work
from core.redaction import redact
from invoices.archive.export import export
from metering.models import ErrorDestination

SLACK = "https://hooks.slack.com/services/T0/B0/hushhushhush"


def everything_stored():
    with connection.cursor() as cursor:
        tables = connection.introspection.table_names()
        return "\n".join(str(cursor.execute(f'SELECT * FROM "{table}"').fetchall()) for table in tables)


def signed(body, secret, moment):
    stamp = int(moment.timestamp())
    digest = hmac.new(secret.encode(), f"{stamp}.{body}".encode(), "sha256").hexdigest()
    return {"Stripe-Signature": f"t={stamp},v1={digest}"}


def test_no_table_or_file_holds_a_secret_after_a_payment(story, settings, tmp_path):
    story.account(card="pm_card_visa")
    story.until("2026-01-17 11:00")
    set_channels(merchant=story.merchant, emails=[], slack_url=SLACK, pagerduty_key=None, **story.by)
    endpoint, client_secret = WebhookEndpoint.objects.get(), story.stripe.payment_intents.list().data[0].client_secret
    body = json.dumps({"id": "evt_1", "livemode": False, "data": {"object": {"client_secret": client_secret}}})
    headers = signed(body, endpoint.secret, endpoint.djstripe_created) | {"Cookie": "sessionid=hush-hush"}
    assert Client().post(endpoint.url, body, "application/json", headers=headers).status_code == 200
    story.settle()
    assert WebhookEventTrigger.objects.latest("pk").json_body["id"] == "evt_1"

    known = [settings.STRIPE_SECRET_KEY, endpoint.secret, ErrorDestination.objects.get().secret, client_secret, SLACK]
    known += [create_key(merchant=story.merchant, name="ours", **story.by)[1], "hush-hush"]
    export(merchant=story.merchant, now=story.now)
    files = [path.read_bytes() for path in (tmp_path / "files").rglob("*.*")]
    stored = everything_stored() + str(files)
    assert "acct_" in stored and "payment_intent.succeeded" in stored and all(len(secret) > 8 for secret in known)
    assert [secret for secret in known if secret in stored] == []
    assert story.troubles() == []


def test_with_the_key_lost_no_webhook_is_believed_until_a_sync_makes_new_secrets(story, settings):
    account = story.account()
    settings.ENCRYPTION_KEYS = ["another" * 5]
    body, client = json.dumps({"id": "evt_1", "livemode": False, "type": "ping"}), Client(raise_request_exception=False)
    for url in (WebhookEndpoint.objects.get().url, ErrorDestination.objects.get().url):
        headers = signed(body, "", WebhookEndpoint.objects.get().djstripe_created)
        assert client.post(url, body, "application/json", headers=headers).status_code >= 500

    call_command("sync_stripe")
    story.stripe.customers.update(account.stripe_customer_id, {"name": "Renamed"})
    story.until("2026-01-17 09:01")
    account.refresh_from_db()
    assert account.stripe_details_changed == {"name": "Renamed"}
    assert ErrorDestination.objects.get().secret.startswith("whsec_")


def test_an_error_that_quotes_a_secret_does_not_show_it(operator, merchant, settings, monkeypatch):
    def fail(*arguments, **options):
        raise ValueError(f"bad key {settings.STRIPE_SECRET_KEY}, {settings.SECRET_KEY}, {SLACK}")

    monkeypatch.setattr("billing.stripe.gateway.Gateway.__init__", fail)
    work.enqueue("billing.sync_connect_endpoint", merchant, merchant_id=merchant.pk)
    work.drain()
    assert "bad key [hidden], [hidden], https://hooks.slack.com[hidden]" in operator.reads(Work.objects.get())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Bearer mb_" + "a1" * 32, "Bearer [hidden]"),
        ("pi_3Abc_secret_" + "x" * 25, "[hidden]"),
        ("Internal Server Error: /pay/" + "t-" * 16, "Internal Server Error: /pay/[hidden]"),
        ("/portal/enter/" + "f" * 64, "/portal/enter/[hidden]"),
        ("set_webhook_secret_now, /admin/core/merchant/2/do/connect/",) * 2,
    ],
)
def test_secrets_are_known_by_their_shape(text, shown):
    assert redact(text) == shown
