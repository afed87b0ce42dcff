from datetime import timedelta
from uuid import uuid4

import pytest

from billing.models import Account, IdempotentRequest
from billing.services.keys import create_key
from billing.services.pruning import prune
from core import clock
from core.merchants import create_merchant
from core.models import Merchant, Submission
from invoices.models import BalanceEntry
from tests.api.conftest import CONTACTS, connect, refused
from tests.threads import at_once

CREDIT = {"account_id": "acme", "amount_minor": 25_00, "reason": "An outage"}


@pytest.fixture
def api(api):
    Account.objects.update(stripe_customer_id="cus_1")
    return api


def test_a_repeat_gets_the_first_reply_and_another_request_is_a_conflict(api):
    first = api.send("POST", "credits", CREDIT, idempotency_key="k")
    again = api.send("POST", "credits/", dict(reversed(CREDIT.items())), idempotency_key="k")

    assert (again.status_code, again.content, again.headers["Idempotent-Replayed"]) == (201, first.content, "true")
    assert refused(api.send, "POST", "credits", {**CREDIT, "amount_minor": 1}, idempotency_key="k") == (409,)
    assert refused(api.send, "POST", "charges", CREDIT, idempotency_key="k") == (409,)
    assert BalanceEntry.objects.get().amount_minor == -25_00


def test_a_refused_request_does_not_use_up_its_key(api):
    assert refused(api.send, "POST", "credits", {**CREDIT, "reason": ""}, idempotency_key="k") == (400, "reason")
    assert api.send("POST", "credits", CREDIT, idempotency_key="k").status_code == 201


def test_a_write_is_undone_if_its_reply_cannot_be_kept(api, monkeypatch):
    monkeypatch.setattr("billing.api.idempotency._as_json", lambda data: 1 / 0)

    assert refused(api.send, "POST", "credits", CREDIT, idempotency_key="k") == (500,)
    assert not BalanceEntry.objects.exists()
    assert not IdempotentRequest.objects.filter(key="k").exists()


def test_moving_money_needs_a_key(api, merchant, client):
    _, secret = create_key(merchant=merchant, name="bare", actor="test", now=clock.now())
    reply = client.post("/api/v1/credits", CREDIT, "application/json", headers={"Authorization": f"Bearer {secret}"})

    assert (reply.status_code, reply.json()["error"]["problems"][0]["field"]) == (400, "Idempotency-Key")
    assert refused(api.send, "POST", "credits", CREDIT, idempotency_key="k" * 256) == (400, "Idempotency-Key")


def test_merchants_do_not_share_keys(api):
    other = connect(create_merchant(slug="other", name="Other", time_zone="UTC", actor="test", now=clock.now()))
    for each in (api, other):
        each.send("POST", "accounts", {"account_id": "new", "name": "New", "contacts": CONTACTS}, idempotency_key="k")

    assert Account.objects.filter(code="new").count() == 2


def test_usage_routes_honour_the_key_and_a_402_does_not_use_it_up(api):
    def total(quantity):
        return {"account_id": "acme", "period": "2026-02", "usage_type": "requests", "quantity": quantity}

    first = api.send("POST", "usage", total(5), idempotency_key="k")
    api.send_totals([total(9)])
    assert api.send("POST", "usage", total(5), idempotency_key="k").content == first.content
    assert Account.objects.get().usage.get().quantity == 9
    assert refused(api.send, "POST", "usage/events", [], idempotency_key="k") == (409,)
    assert refused(api.send, "DELETE", "accounts/acme/overage", idempotency_key="k") == (409,)

    consume = ("POST", "accounts/acme/consume", {"id": "1", "usage_type": "requests"})
    api.suspend("acme", "A test")
    assert refused(api.send, *consume, idempotency_key="c") == (402,)
    api.resume_access("acme")
    assert [api.send(*consume, idempotency_key="c").json()["duplicate"] for _ in range(2)] == [False, False]


def test_old_keys_and_form_tokens_are_forgotten(api, merchant):
    now = clock.now()
    api.send("POST", "credits", CREDIT, idempotency_key="k")
    Submission.objects.create(token=uuid4(), at=now)

    def left_after(days):
        prune(merchant_id=merchant.pk, now=now + timedelta(days=days))
        return IdempotentRequest.objects.filter(key="k").count(), Submission.objects.count()

    assert [left_after(days) for days in (30, 31, 91)] == [(1, 1), (0, 1), (0, 0)]


class TestThreads:
    @pytest.fixture
    def merchant(self, transactional_db):
        return Merchant.default()

    def test_concurrent_repeats_do_it_once(self, api):
        replies = at_once(6, lambda number: api.send("POST", "credits", CREDIT, idempotency_key="k"))

        assert [reply.json()["id"] for reply in replies] == [str(BalanceEntry.objects.get().uuid)] * 6
