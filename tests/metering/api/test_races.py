"""Real threads, each with its own connection. A deadlock shows as a 503."""

import random

import pytest

from core.models import Merchant
from metering.models import UsageEvent, UsageRevision, UsageTotal
from tests.metering.api.conftest import event, total
from tests.metering.ledger import open_account, stored
from tests.threads import at_once

THREADS = 6


@pytest.fixture
def merchant(transactional_db):
    return Merchant.default()


def test_overlapping_batches_in_any_order_count_each_event_once(api, merchant, now):
    codes = [open_account(merchant, f"a{number}", now).code for number in range(10)]
    for turn in range(1, 4):
        shared = [event(f"{turn}-{number}", account_id=codes[number % 10]) for number in range(900)]

        def send(number, shared=shared, turn=turn):
            own = [event(f"{turn}-{number}-{code}", account_id=code) for code in codes]
            return api.events(random.Random(number).sample(shared + own, 910))

        replies = at_once(THREADS, send)
        assert [reply.status_code for reply in replies] == [200] * THREADS
        assert sum(reply.json()["accepted"] for reply in replies) == 960
        assert stored() == {f"{code}:2026-03:ST": 480 * turn for code in codes}


def test_rivals_for_one_id_or_one_month_have_one_winner(api):
    statuses = at_once(THREADS, lambda number: api.events(event(quantity=number + 1)).status_code)
    assert sorted(statuses) == [200, 409, 409, 409, 409, 409]
    assert stored() == {"acme:2026-03:ST": statuses.index(200) + 1}

    def feed(number):
        reply = api.events(event(number, usage_type="RM")) if number % 2 else api.totals(total(usage_type="RM"))
        return reply.status_code

    statuses = at_once(THREADS, feed)
    result = statuses, stored()["acme:2026-03:RM"], UsageEvent.objects.count()
    assert result in [([200, 409] * 3, 100, 1), ([409, 200] * 3, 15, 4)]


def test_totals_from_many_senders_end_at_the_newest(api):
    def send(number):
        batch = [total(number, period=f"2026-{m:02}", as_of=1773734400 + number) for m in range(1, 13)]
        return api.totals(random.Random(number).sample(batch, 12))

    replies = at_once(THREADS, send)
    assert [reply.status_code for reply in replies] == [200] * THREADS
    assert [result["outcome"] for reply in replies for result in reply.json()["results"]].count("created") == 12
    assert set(stored().values()) == {5}
    assert UsageRevision.objects.filter(quantity=5).count() == 12


def test_batches_for_different_months_share_their_forwarding_work(api, merchant, now):
    def send(number):
        kinds = random.Random(number).sample(["ST", "RM", "CV"], 3)
        return api.totals([total(period=f"203{number}-0{m}", usage_type=kind) for m, kind in enumerate(kinds, 1)])

    assert [reply.status_code for reply in at_once(THREADS, send)] == [200] * THREADS
    assert UsageTotal.objects.filter(needs_forwarding=True).count() == 18
