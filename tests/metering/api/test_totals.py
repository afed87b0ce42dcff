from datetime import timedelta

from core.merchants import create_merchant
from core.models import Work
from metering.models import UsageRevision, UsageTotal
from metering.services.ledger import FORWARD
from tests.metering.api.conftest import Api, event, refusal, total
from tests.metering.ledger import open_account, stored


def outcomes(response):
    return [result["outcome"] for result in response.json()["results"]]


def test_a_new_value_replaces_the_old_and_earlier_ones_stay_readable(api):
    assert api.totals(total(0)).json() == {"results": [{"key": "acme:2026-03:ST", "outcome": "created"}]}
    replies = [outcomes(api.totals(total(quantity))) for quantity in (0, 100, 100, 40)]

    assert replies == [["unchanged"], ["replaced"], ["unchanged"], ["replaced"]]
    assert stored() == {"acme:2026-03:ST": 40}
    assert [row.quantity for row in UsageRevision.objects.all()] == [0, 100, 40]
    assert UsageRevision.objects.last().source == f"API key {api.key}"


def test_an_older_count_is_ignored(api):
    api.totals(total(100, as_of="2026-03-10T00:00:00Z"))
    assert outcomes(api.totals(total(100, as_of="2026-03-12T00:00:00Z"))) == ["unchanged"]
    assert outcomes(api.totals(total(90, as_of="2026-03-12T08:00:00+09:00"))) == ["stale"]

    batch = [total(130, as_of="2026-03-14T00:00:00Z"), total(120, as_of="2026-03-13T00:00:00Z")]
    assert outcomes(api.totals(batch)) == ["replaced", "stale"]
    assert stored() == {"acme:2026-03:ST": 130}


def test_a_list_is_stored_whole_or_not_at_all(api):
    batch = [total(period="2026-3"), total(1), total(2), total(period=202603, as_of="today"), total(asof=1)]
    expected = [(0, "period"), (2, "quantity"), (3, "period"), (3, "as_of"), (4, "asof"), (4, "quantity")]

    assert refusal(api.totals(batch)) == (400, expected)
    assert refusal(api.totals([total(1), total(2)])) == (400, [(1, "quantity")])
    assert (stored(), Work.objects.filter(job=FORWARD).count()) == ({}, 0)
    assert outcomes(api.totals([total(1), total(1, as_of=None), total(period="2012-01")])) == [
        "created",
        "unchanged",
        "created",
    ]


def test_a_change_is_forwarded_no_sooner_than_the_flush_interval(api, now, settings):
    settings.USAGE_FLUSH_SECONDS = 60
    api.totals(total(1))
    Work.objects.all().delete()
    UsageTotal.objects.update(needs_forwarding=False, sent_quantity=1, sent_at=now)

    api.totals(total(1))
    assert not Work.objects.exists()
    api.totals(total(2))
    assert Work.objects.get(job=FORWARD).run_at == now + timedelta(seconds=60)
    assert UsageTotal.objects.values_list("needs_forwarding", "sent_quantity").get() == (True, 1)


def test_reading_prices_the_month_and_keeps_what_the_plan_does_not_price(api):
    api.totals([total(1_250_000), total(7, usage_type="CV"), total(1000, period="2026-04")])

    assert api.usage().json() == {
        "account_id": "acme",
        "period": "2026-03",
        "currency": "USD",
        "usage": [
            {"usage_type": "ST", "quantity": 1_250_000, "amount_minor": 350_00, "priced": True},
            {"usage_type": "RM", "quantity": 0, "amount_minor": 0, "priced": True},
            {"usage_type": "CV", "quantity": 7, "amount_minor": 0, "priced": False},
        ],
    }
    assert api.usage(query="?period=2026-04").json()["usage"][0]["amount_minor"] == 28
    assert refusal(api.usage(query="?period=March")) == (400, [(None, "period")])
    assert [api.usage(code).status_code for code in ("nobody", "a%00b")] == [404, 404]


def test_a_key_sees_only_its_merchant(api, now, set_time):
    tokyo = create_merchant(slug="tokyo", name="Tokyo", time_zone="Asia/Tokyo", actor="test", now=now)
    theirs = Api(tokyo, now)
    assert theirs.usage().status_code == 404
    assert refusal(theirs.totals(total())) == (400, [(0, "account_id"), (0, "usage_type")])

    open_account(tokyo, "acme", now)
    assert api.events(event(quantity=1)).json()["accepted"] == theirs.events(event(quantity=2)).json()["accepted"] == 1
    assert [key.usage().json()["usage"][0]["quantity"] for key in (api, theirs)] == [1, 2]

    set_time("2026-03-31 15:30")
    assert [key.usage().json()["period"] for key in (api, theirs)] == ["2026-03", "2026-04"]
