import json

import pytest
from django.test import Client

from billing.services.keys import create_key
from tests.metering.ledger import open_account


class Api:
    def __init__(self, merchant, now, scopes=()):
        self.key, self.secret = create_key(merchant=merchant, name="test", scopes=scopes, actor="test", now=now)

    def send(self, method, path, body=b"", **extra):
        data = body if isinstance(body, bytes) else json.dumps(body)
        client = Client(enforce_csrf_checks=True, headers={"Authorization": f"Bearer {self.secret}"})
        return client.generic(method, f"/api/v1/{path}", data, "application/json", **extra)

    def totals(self, body):
        return self.send("POST", "usage", body)

    def events(self, body):
        return self.send("POST", "usage/events", body)

    def usage(self, account_id="acme", query=""):
        return self.send("GET", f"accounts/{account_id}/usage{query}")


def event(id="e1", **changes):
    content = {"account_id": "acme", "usage_type": "ST", "quantity": 5, "timestamp": "2026-03-17T08:00:00Z"}
    return {"id": id, **content, **changes}


def total(quantity=100, **changes):
    return {"account_id": "acme", "period": "2026-03", "usage_type": "ST", "quantity": quantity, **changes}


def refusal(response):
    """The status, and the item and field of each problem."""
    return response.status_code, [(row["index"], row["field"]) for row in response.json()["error"]["problems"]]


@pytest.fixture
def now(set_time):
    return set_time("2026-03-17 09:00")


@pytest.fixture
def api(merchant, now):
    open_account(merchant, "acme", now)
    return Api(merchant, now)
