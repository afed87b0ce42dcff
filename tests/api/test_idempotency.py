import pytest

from billing.models import Account, IdempotentRequest
from billing.services.keys import create_key
from core import clock
from core.merchants import create_merchant
from core.models import Merchant
from invoices.models import BalanceEntry
from tests.api.conftest import CONTACTS, connect, refused
from tests.metering.api.test_races import THREADS, together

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


class TestThreads:
    @pytest.fixture
    def merchant(self, transactional_db):
        return Merchant.default()

    def test_concurrent_repeats_do_it_once(self, api):
        replies = together(lambda number: api.send("POST", "credits", CREDIT, idempotency_key="k"))

        assert [reply.json()["id"] for reply in replies] == [str(BalanceEntry.objects.get().uuid)] * THREADS
