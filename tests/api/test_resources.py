import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from billing.models import Account, Charge
from billing.services.accounts import create_account
from core import clock
from core.merchants import create_merchant
from core.periods import Period
from tests.api.conftest import CONTACTS, FEE, REQUESTS, charge, connect, refused


def test_an_account_is_read_back_as_it_was_written(api):
    changed = api.update_account("acme", terms_days=60, contacts=[{"email": "cfo@example.com", "name": "Ines"}])

    assert changed == api.account("acme")
    assert (changed["name"], changed["terms_days"], changed["currency"]) == ("Acme", 60, "USD")
    assert changed["contacts"] == [{"email": "cfo@example.com", "name": "Ines"}]
    assert refused(api.create_account, "acme", name="Again", contacts=CONTACTS) == (409,)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"account_id": "a/b"}, "account_id"),
        ({"contacts": [{"email": "ap@example.com"}, {"email": "nobody"}]}, "contacts.1.email"),
        ({"plan": "gold"}, "plan"),
        ({"start": "2026-13"}, "start"),
        ({"name": "a\0b"}, "name"),
        ({"cohort": "first"}, "cohort"),
    ],
)
def test_a_bad_account_is_refused_by_field(api, changes, field):
    body = {"account_id": "new", "name": "New", "contacts": CONTACTS, **changes}

    assert refused(api.send, "POST", "accounts", body) == (400, field)
    assert Account.objects.count() == 1


def test_a_plans_prices_go_back_in_as_they_came_out(api):
    (version,) = api.plan("PARTNER")["versions"]
    assert version["prices"][1]["tiers"] == [{"up_to": None, "unit_price_minor": "42.5", "flat_price_minor": 0}]
    assert len(api.save_plan("partner", "usd", version["prices"])["versions"]) == 1

    assert [row["starts"] for row in api.save_plan("partner", "USD", [FEE])["versions"]] == ["1970-01", "2026-04"]
    assert api.save_plan("a/b", "JPY", [FEE]) == api.plan("a/b")
    capped = {**REQUESTS, "tiers": [{"up_to": 5, "unit_price_minor": "1"}]}
    assert refused(api.save_plan, "bad", "USD", [FEE, capped]) == (400, "prices.1.tiers.0.up_to")


def test_a_subscription_is_started_changed_cancelled_and_taken_back(api):
    def facts(subscription):
        return {name: value for name, value in subscription.items() if value}

    api.save_plan("flat", "USD", [FEE])
    assert facts(api.create_account("new", name="New", contacts=CONTACTS)["subscription"]) == {"state": "none"}
    assert refused(api.subscribe, "new") == (400, "plan")
    assert refused(api.subscribe, "new", "flat", "2026-13") == (400, "starts")

    assert facts(api.subscribe("new", "flat", "2026-05")) == {"state": "scheduled", "plan": "flat", "starts": "2026-05"}
    assert refused(api.subscribe, "acme", "flat") == (409,)
    coming = {"plan": "partner", "next_plan": "flat", "next_plan_starts": "2026-04"}
    assert facts(api.change_plan("acme", "flat")) == {"state": "active", **coming}
    assert facts(api.cancel("acme", "2026-06")) == {"state": "ending", "last_period": "2026-06", **coming}
    assert facts(api.subscribe("acme")) == {"state": "active", **coming}
    assert refused(api.cancel, "acme", "2026-01") == (400, "last_period")


def test_a_legacy_billers_account_cannot_be_subscribed(api, merchant):
    by = {"merchant": merchant, "actor": "test", "now": clock.now(), "start": Period("2025-01")}
    create_account(code="old", name="Old", contacts=["ap@example.com"], plan=None, cohort="first", **by)

    assert refused(api.subscribe, "old", "partner") == (409,)
    assert api.account("old")["subscription"]["state"] == "legacy"
    assert api.estimate("old")["lines"] == []


def test_a_charge_is_added_once_and_can_be_withdrawn(api):
    added = api.add_charge("acme", **charge())
    assert (added["status"], added["amount_minor"], added["currency"]) == ("waiting", 100_00, "USD")
    assert api.add_charge("acme", **charge()) == added
    assert refused(api.add_charge, "acme", **charge(amount_minor=1)) == (409,)
    assert refused(api.add_charge, "acme", **charge(amount_minor=1.5)) == (400, "amount_minor")
    assert api.add_charge("acme", **charge(period="2026-01", reference="J-0"))["status"] == "not_billed"
    assert api.estimate("acme")["subtotal_minor"] == 600_00

    assert api.withdraw_charge(added["id"])["status"] == "withdrawn"
    assert api.estimate("acme")["subtotal_minor"] == 500_00


def test_an_amount_that_stripe_cannot_charge_is_not_stored(api):
    api.save_plan("kuwait", "KWD", [FEE])
    api.create_account("q8", name="Q8", contacts=CONTACTS, plan="kuwait")

    assert refused(api.add_charge, "q8", **charge(amount_minor=1001)) == (400,)
    assert not Charge.objects.exists()


def test_pages_miss_and_repeat_nothing_while_rows_are_added(api):
    for number in range(4):
        api.add_charge("acme", **charge(reference=f"J-{number}"))
    rows = api.pages("charges", limit=2)
    first = next(rows)
    api.add_charge("acme", **charge(reference="late"))

    assert [row["reference"] for row in (first, *rows)] == ["J-3", "J-2", "J-1", "J-0"]
    assert list(api.charges(period="2026-02")) == list(api.charges("nobody")) == []
    assert refused(next, api.pages("charges", cursor="x", limit=0)) == (400, "limit", "cursor")


def test_a_longer_list_makes_no_more_queries(api):
    def add(number):
        api.save_plan(f"p{number}", "USD", [FEE, REQUESTS])
        api.create_account(f"a{number}", name="A", contacts=CONTACTS, plan=f"p{number}")
        api.add_charge(f"a{number}", **charge())

    def count():
        with CaptureQueriesContext(connection) as queries:
            for path in ("accounts", "plans", "charges"):
                api.send("GET", path)
        return len(queries)

    add(0)
    few = count()
    add(1)
    add(2)
    assert count() == few


def test_a_key_sees_only_its_own_merchant(api):
    ours = api.add_charge("acme", **charge())
    other = connect(create_merchant(slug="other", name="Other", time_zone="UTC", actor="test", now=clock.now()))

    assert [*other.accounts(), *other.plans(), *other.charges()] == []
    for action, name in [(other.account, "acme"), (other.cancel, "acme"), (other.plan, "partner")]:
        assert refused(action, name) == (404,)
    assert refused(other.withdraw_charge, ours["id"]) == (404,)
    assert refused(other.add_charge, "acme", **charge()) == (400, "account_id")
    assert refused(other.create_account, "acme", name="A", contacts=CONTACTS, plan="partner") == (400, "plan")


def test_a_key_does_only_what_its_scopes_allow(api, merchant):
    limited = connect(merchant, ["accounts:read", "accounts:write"])

    assert limited.create_account("new", name="New", contacts=CONTACTS)["account_id"] == "new"
    assert refused(limited.create_account, "billed", name="B", contacts=CONTACTS, plan="partner") == (403,)
    assert refused(limited.cancel, "acme") == refused(limited.estimate, "acme") == (403,)
    assert refused(limited.grant_credit, "acme", amount_minor=1, reason="Sorry") == (403,)
