import json
import re

from djstripe.models import WebhookEventTrigger

from billing.models import ApiKey
from billing.services.keys import use_key
from core import clock
from core.models import AuditEntry, Submission
from tests.backoffice import text_of


def test_a_key_is_shown_once_and_can_be_revoked(operator):
    url, data = operator.opens(ApiKey, "add")
    data |= {"name": "Ad server", "scopes": ["usage:write"]}
    reply = operator.client.post(url, data)
    secret = re.search(r"mb_\w{64}", text_of(reply))[0]
    assert "no-store" in reply["Cache-Control"]
    key = use_key(secret=secret, now=clock.now())
    assert key.scopes == ["usage:write"]

    later = text_of(operator.client.post(url, data, follow=True)) + operator.reads(key) + operator.reads(AuditEntry)
    assert secret not in later + str(list(Submission.objects.values()))
    assert ApiKey.objects.count() == 1
    operator.does(key, "revoke")
    assert use_key(secret=secret, now=clock.now()) is None


def test_webhooks_show_their_kind_and_nothing_of_their_body(operator):
    body = json.dumps({"type": "invoice.paid", "data": {"object": {"id": "in_1", "client_secret": "hush"}}})
    row = WebhookEventTrigger.objects.create(remote_ip="127.0.0.1", headers={"a": "hush"}, body=body, valid=True)
    WebhookEventTrigger.objects.create(remote_ip="127.0.0.1", headers={}, body="hush")
    pages = operator.reads(WebhookEventTrigger) + operator.reads(row)
    assert "invoice.paid in_1" in pages and "Rejected" in pages and "hush" not in pages
