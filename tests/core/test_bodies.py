"""Limits on a request's body. The API's own are in tests/metering/api/test_requests.py."""

import uuid

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from djstripe.models import WebhookEventTrigger

from billing.models import Account
from tests.backoffice import action_url, operator  # noqa: F401

MB = 1024 * 1024
WEBHOOKS = ["/webhooks/mailgun", f"/stripe/webhook/{uuid.UUID(int=1)}/", f"/stripe/meter-errors/{uuid.UUID(int=1)}/"]


class Unread:
    def read(self, *size):
        raise AssertionError("The body was read.")

    readline = read


def announce(client, url, length):
    """A form that says how long it is, and fails the test if any of it is read."""
    response = client.post(url, {"a": "b"}, CONTENT_LENGTH=str(length), **{"wsgi.input": Unread()})
    return response.status_code, response.text


def nested(depth):
    return '{"a":' * depth + "1" + "}" * depth


@pytest.mark.parametrize("url", WEBHOOKS)
def test_a_webhook_refuses_a_large_or_deep_body(db, client, url):
    def post(body):
        response = client.post(url, body, content_type="application/json")
        return response.status_code, response.text

    assert announce(client, url, 512 * 1024 + 1) == (413, "The body is larger than 512 kB.")
    assert post(nested(65)) == post('{"a":' + "[" * 200_000) == (400, "The body is nested more than 64 levels deep.")
    for passed_on in (nested(64), '{"a":[' + "{}," * 500 + "{}]}", "{" * 100):
        status, text = post(passed_on)
        assert status in (400, 403, 404) and "nested" not in text  # it is unsigned
    assert not WebhookEventTrigger.objects.exists()


def test_only_staff_may_send_a_large_form_and_none_past_the_limit(operator, client):  # noqa: F811
    url = action_url(Account, "import")
    for open_to_all in ("/admin/login/", "/portal/", url):
        assert announce(client, open_to_all, 3 * MB)[0] == 413
    status, text = announce(operator.client, url, 200 * MB + 1)
    assert status == 413 and "over 200 MB" in text
    assert "over 25 MB" in operator.does(Account, "import", file=SimpleUploadedFile("a.csv", b"a" * (25 * MB + 1)))
