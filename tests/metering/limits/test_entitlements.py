import shutil
import subprocess
import time
from datetime import timedelta

import pytest
import redis
from django.db import connection

from billing.models import Subscription
from billing.services import keys, terms
from core import clock
from core.merchants import create_merchant, update_merchant
from core.periods import Period
from core.prepared import PreparedQuery
from metering.entitlements import Denial
from metering.selectors import access, standing
from metering.selectors.limits import cheapest_upgrade, limits_of
from metering.services import grants
from tests.backoffice import by, make_account, make_plan
from tests.metering.api.conftest import event, total
from tests.metering.limits.conftest import App, add_plan, plan


def subscribe(account, **values):
    common = {"merchant": account.merchant, "first_period": Period("2026-03"), "anchor_offset": timedelta()}
    return Subscription.objects.create(account=account, stripe_id="sub_1", **common, **values)


def test_an_account_has_access_before_stripe_knows_it(app):
    app.events(event(usage_type="render", quantity=3))
    assert app.check("RENDER").json() == {
        "feature": "render",
        "allowed": True,
        "reason": "within_limit",
        "message": "It is within this month's allowance.",
        "period": "2026-03",
        "used": 3,
        "limit": 5,
        "remaining": 2,
        "overage": "agreed",
        "source": "plan",
    }
    assert [app.check(query=f"?quantity={n}").json()["allowed"] for n in (2, 3)] == [True, False]
    assert app.check(query="?quantity=-1").status_code == 400


def test_priced_types_are_allowed_and_all_else_is_not(app, merchant):
    make_account(make_plan(merchant), "big")
    body = app.check("ST", "big").json()
    assert [body[name] for name in ("allowed", "used", "limit", "remaining")] == [True, 0, None, None]
    assert [app.verdict(code) for code in ("ST", "sso", "nonsense", "%00")] == [(False, "not_in_plan")] * 4
    listed = app.send("GET", "accounts/big/entitlements").json()["entitlements"]
    assert [row["feature"] for row in listed] == ["ST"]


def test_only_a_live_key_with_the_scope_sees_its_own_merchants_accounts(app, now):
    stranger = App(create_merchant(slug="other", name="Other", time_zone="UTC", **by()), now)
    narrow = App(app.key.merchant, now, scopes=["usage:write"])
    for _ in range(2):  # a key's first request takes another path than the rest
        statuses = [
            app.check(),
            app.check(account="nobody"),
            app.check(account="%00"),
            stranger.check(),
            narrow.check(),
        ]
        assert [reply.status_code for reply in statuses] == [200, 404, 404, 404, 403]
    keys.revoke_key(key_id=app.key.pk, **by())
    assert app.check().status_code == 401


def test_a_check_is_one_query_even_after_usage(app, django_assert_num_queries):
    app.check()
    app.totals(total(5, usage_type="render"))
    with django_assert_num_queries(1):
        assert app.verdict() == (False, "needs_consent")


@pytest.mark.skipif(connection.vendor != "postgresql", reason="Only PostgreSQL is sent prepared statements.")
def test_the_prepared_query_outlives_its_connection_and_its_statement(transactional_db):
    query = PreparedQuery("SELECT %s + 1")

    def prepared():
        with connection.cursor() as cursor:
            cursor.execute("SELECT count(*) FROM pg_prepared_statements WHERE statement = 'SELECT $1 + 1'")
            return cursor.fetchone()[0]

    connection.ensure_connection()
    assert (query.rows([1]), prepared()) == ([(2,)], 1)
    connection.connection.close()
    assert ([query.rows([2]) for _ in range(2)], prepared()) == ([[(3,)], [(3,)]], 1)
    connection.connection.pgconn.exec_(b"DEALLOCATE ALL")  # as behind a pooler, where the next server lacks it
    assert ([query.rows([3]) for _ in range(2)], prepared()) == ([[(4,)], [(4,)]], 0)


def test_each_change_shows_on_the_next_read(app, acme, set_time):
    app.totals(total(5, usage_type="render"))
    assert app.verdict() == (False, "needs_consent")
    app.agree()
    assert app.verdict() == (False, "needs_payment")
    acme.has_payment_method = True
    acme.save(update_fields=["has_payment_method"])
    assert app.verdict() == (True, "overage")
    app.send("DELETE", "accounts/acme/overage")
    assert app.verdict() == (False, "needs_consent")
    grants.set_grant(holder=plan("Free"), feature="render", limit=5, **by())
    assert app.verdict() == (False, "limit_reached")
    grants.set_grant(holder=acme, feature="render", **by())
    assert app.verdict() == (True, "unlimited")
    grants.set_grant(holder=acme, feature="render", is_granted=False, **by())
    assert app.verdict() == (False, "withheld")
    grants.remove_grant(holder=acme, feature="render", **by())
    set_time("2026-03-31 23:59:59")
    assert [app.verdict(), app.verdict()] == [(False, "limit_reached")] * 2
    set_time("2026-04-01 00:00")
    assert app.verdict() == (True, "within_limit")
    terms.cancel(account_id=acme.pk, **by())
    assert app.verdict() == (True, "within_limit")
    set_time("2026-05-01 00:00")
    assert app.verdict() == (False, "cancelled")
    terms.resume(account_id=acme.pk, **by())
    assert app.verdict() == (True, "within_limit")


@pytest.mark.parametrize(
    ("zone", "midnight"), [("Pacific/Kiritimati", "2026-03-31 10:00"), ("Pacific/Pago_Pago", "2026-04-01 11:00")]
)
def test_the_month_is_the_merchants(app, merchant, set_time, zone, midnight):
    update_merchant(merchant_id=merchant.pk, time_zone=zone, **by())
    app.totals([total(5, usage_type="render"), total(1, usage_type="render", period="2026-04")])
    set_time(f"{midnight}+00:00:01")
    assert [app.check().json()["used"] for _ in range(2)] == [5, 5]
    set_time(midnight)
    assert app.check().json()["used"] == 1


def test_access_begins_with_the_start_month(app, set_time):
    make_account(plan("Free"), "later", start="2026-04")
    make_account(plan("Free"), "legacy", start="2020-01", cohort="first")
    assert [app.verdict(account=code) for code in ("later", "legacy")] == [
        (False, "not_started"),
        (True, "within_limit"),
    ]
    set_time("2026-04-01")
    assert app.verdict(account="later") == (True, "within_limit")


def test_an_upgrade_applies_at_once_and_a_downgrade_next_month(app, acme, set_time):
    assert app.verdict("sso") == (False, "not_in_plan")
    terms.change_plan(account_id=acme.pk, plan=plan("Pro"), **by())
    assert (app.verdict("sso"), app.check().json()["limit"]) == ((True, "granted"), 100)
    set_time("2026-04-10")
    terms.change_plan(account_id=acme.pk, plan=plan("Free"), **by())
    assert (app.verdict("sso"), app.check().json()["limit"]) == ((True, "granted"), 100)
    set_time("2026-05-01")
    assert (app.verdict("sso"), app.check().json()["limit"]) == ((False, "not_in_plan"), 5)


def test_the_grace_period_ends_with_no_write(app, acme, now, set_time):
    subscription = subscribe(acme, status="past_due", past_due_since=now)
    set_time("2026-03-31 08:59:59")
    assert app.verdict() == (True, "within_limit")
    set_time("2026-03-31 09:00")
    assert app.verdict() == (False, "past_due")
    grants.set_grace_days(merchant=acme.merchant, days=15, **by())
    assert app.verdict() == (True, "within_limit")
    for status, reason in [("unpaid", "unpaid"), ("canceled", "cancelled")]:
        subscription.status = status
        subscription.save(update_fields=["status"])
        assert app.verdict() == (False, reason)


def test_another_app_can_deny_access(app, monkeypatch):
    monkeypatch.setitem(access.denials._receivers, "test", lambda account, month: [Denial("suspended", "On hold.")])
    assert app.verdict() == (False, "suspended")
    body = app.consume("a").json()
    assert (body["reason"], body["overage_price"], body["upgrade"], body["used"]) == ("suspended", None, None, 0)


def test_the_cheapest_upgrade_has_room_and_is_on_offer(acme, merchant, now):
    add_plan(merchant, "Partner", 5, 5000, is_offered=False)
    found = [cheapest_upgrade(acme, "render", now, quantity) for quantity in (6, 101, 1001)]
    assert [row and (row.plan.code, row.month_minor) for row in found] == [("Pro", 19_00), ("Scale", 99_00), None]
    assert cheapest_upgrade(acme, "sso", now).plan.code == "Pro"
    grants.set_grant(holder=acme, feature="render", limit=2, **by())
    assert cheapest_upgrade(acme, "render", now, 6) is None
    assert [(row.right.code, row.remaining) for row in limits_of(acme, now)] == [("render", 2)]


class OwnRedis:
    def __init__(self, folder):
        self.folder, self.url = folder, f"unix://{folder}/r"
        self.client = redis.Redis.from_url(self.url)

    def start(self):
        command = ["redis-server", "--port", "0", "--unixsocket", "r", "--save", ""]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        for _ in range(500):
            try:
                return self.client.ping()
            except redis.RedisError:
                time.sleep(0.01)
        raise TimeoutError("Redis did not start")

    def stop(self):
        self.process.terminate()
        self.process.wait()


@pytest.fixture
def own_redis(settings, tmp_path_factory, monkeypatch):
    if not shutil.which("redis-server"):
        pytest.skip("No redis-server on PATH.")
    server = OwnRedis(tmp_path_factory.mktemp("r"))
    server.start()
    settings.REDIS_URL, settings.API_RATE_LIMIT = server.url, 0
    settings.CACHES = {"default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": server.url}}
    monkeypatch.setattr(standing, "PAUSE_SECONDS", 0)
    yield server
    server.stop()


def test_redis_serves_other_processes_and_is_never_wrong(app, acme, own_redis, django_assert_num_queries):
    def limit_in_a_new_process():
        standing._from_process.cache_clear()
        return app.check().json()["limit"]

    subscribe(acme, status="past_due", past_due_since=clock.now())
    built = standing.standing_of(acme, clock.now())
    assert limit_in_a_new_process() == 5
    assert standing.standing_of(acme, clock.now()) == built
    with django_assert_num_queries(1):
        assert limit_in_a_new_process() == 5

    own_redis.client.save()
    own_redis.stop()
    grants.set_grant(holder=acme, feature="render", limit=7, **by())
    assert limit_in_a_new_process() == 7

    own_redis.start()
    assert own_redis.client.dbsize() == 1  # the snapshot, which says 5
    assert limit_in_a_new_process() == 7
