import json
import logging
from collections import Counter
from datetime import timedelta

import pytest
from django.db import OperationalError, connection
from django.utils import timezone
from django_q.models import Schedule
from prometheus_client.parser import text_string_to_metric_families

from billing.services.keys import create_key
from config import logs, ports
from config.schedules import install
from core import metrics, work
from core.models import Alert, Email, Work
from operations.monitoring import beats, monitors, pulse, schedules, tallies
from tests.core.alerts.conftest import pagerduty, slack  # noqa: F401

CHECK = "api/v1/accounts/<str:account_id>/entitlements/<str:feature>"


@pytest.fixture(autouse=True)
def fresh(db):
    metrics.take()
    Schedule.objects.all().delete()
    install()


def parse(text):
    families = text_string_to_metric_families(text)
    return {
        (sample.name.removeprefix("meterbook_"), *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.fixture
def scrape(client, settings):
    return lambda: parse(client.get("/metrics", headers={"Authorization": f"Bearer {settings.METRICS_TOKENS[0]}"}).text)


def open_alerts():
    found = Alert.objects.filter(resolved_at=None).values_list("key", flat=True)
    return {key.removeprefix(monitors.PREFIX) for key in found}


def check(at):
    Schedule.objects.update(next_run=at)
    tallies.flush(at)
    monitors.check(at)
    return open_alerts()


@pytest.mark.parametrize("header", ["", "Bearer ", "Bearer wrong", "Bearer tøken", "Basic {}", "{}"])
def test_metrics_need_the_token(client, settings, header):
    response = client.get("/metrics", headers={"Authorization": header.format(settings.METRICS_TOKENS[0])})
    assert (response.status_code, "meterbook_" in response.text) == (401, False)


def test_metrics_follow_requests_webhooks_and_work(story, client, scrape, django_assert_num_queries):
    account = story.account()
    story.until("2026-01-17 09:00:30")
    secret = create_key(merchant=story.merchant, name="app", **story.by)[1]
    path, key = "/api/v1/accounts/1001/entitlements/ST", {"Authorization": f"Bearer {secret}"}
    metrics.take()
    client.get(path, headers=key)
    with django_assert_num_queries(1):
        client.get(path + "/", headers=key)
    client.get(path)
    story.stripe.customers.update(account.stripe_customer_id, {"name": "Renamed"})
    story.down_until("2026-01-17 09:01")
    story.sandbox.deliver_webhooks(story.driver.post)
    story.down_until("2026-01-17 09:01:40")

    found = scrape()
    assert [found["api_requests_total", "GET", CHECK, status] for status in ("200", "401")] == [2, 1]
    assert found["api_request_duration_seconds_bucket", "+Inf", CHECK] == 3
    assert (found["cache_lookups_total",], found["cache_misses_total",], found["cache_hit_ratio",]) == (2, 1, 0.5)
    assert found["webhooks_total", "accepted", "stripe"] == found["webhook_backlog", "default"] == 1
    assert found["webhook_backlog_age_seconds", "default"] == round(found["work_age_seconds", "default"]) == 40
    assert found["open_discrepancies", "default"] == 0

    story.sandbox.faults.next("GET", "/v1/customers/*", "500")
    story.until("2026-01-17 09:05")
    found = scrape()
    assert found["stripe_requests_total", "500"] == found["webhook_jobs_total", "failed"] == 1
    assert (found["webhook_backlog", "default"], found["webhook_lag_seconds_sum",]) == (0, 70)
    assert [found["webhook_lag_seconds_bucket", bound] for bound in ("60.0", "300.0")] == [0, 1]


def test_counts_outlast_an_outage_of_the_database(scrape):
    def refuse(*query):
        raise OperationalError("connection lost")

    metrics.STRIPE_CALLS.add("200")
    with connection.execute_wrapper(refuse):
        pulse.beat(may_check=True)
    metrics.STRIPE_CALLS.add("200")
    assert scrape()["stripe_requests_total", "200"] == scrape()["stripe_requests_total", "200"] == 2


def test_a_requests_id_reaches_the_log_of_its_job_and_of_that_jobs_own(story, client, caplog):
    story.plan("flat")
    story.settle()
    secret = create_key(merchant=story.merchant, name="app", **story.by)[1]
    body = {"account_id": "7", "name": "Seven", "contacts": [{"email": "ap@example.com"}], "plan": "flat"}
    caplog.set_level(logging.INFO)
    caplog.handler.setFormatter(logs.Json())
    headers = {"Authorization": f"Bearer {secret}", "X-Request-ID": "checkout-1234"}
    response = client.post("/api/v1/accounts", body, content_type="application/json", headers=headers)
    assert (response.status_code, response["X-Request-ID"]) == (201, "checkout-1234"), response.text
    work.drain()
    logging.getLogger("any").error("Refused sk_test_%s", "x" * 24)

    lines = [json.loads(line) for line in caplog.text.splitlines()]
    traced = [line.get("job") or line.get("route") for line in lines if line.get("request_id") == "checkout-1234"]
    assert {"api/v1/accounts", "billing.sync_account", "invoices.read"} <= set(traced)
    assert (lines[-1]["message"], "request_id" in lines[-1]) == ("Refused [hidden]", False)
    assert len(client.get("/nowhere", headers={"X-Request-ID": "a b=c d=efg"})["X-Request-ID"]) == 16


API = metrics.API_REQUESTS, ("r", "GET", "500"), ("r", "GET", "404")
STRIPE = metrics.STRIPE_CALLS, ("none",), ("402",)
DELIVERIES = metrics.WEBHOOKS, ("stripe", "refused"), ("stripe", "accepted")
MAILGUN = metrics.WEBHOOKS, ("mailgun", "failed"), ("mailgun", "accepted")
JOBS = metrics.WEBHOOK_JOBS, ("failed",), ("done",)


@pytest.mark.parametrize(
    ("key", "stream", "tiny", "at_the_limit"),
    [
        ("api-errors", API, 4, (10, 990)),
        ("stripe-errors", STRIPE, 4, (10, 990)),
        ("webhook-failures:stripe", DELIVERIES, 19, (20, 380)),
        ("webhook-failures:mailgun", MAILGUN, 2, (5, 95)),
        ("webhook-failures:jobs", JOBS, 2, (5, 95)),
    ],
)
def test_a_rate_alerts_past_its_limit_and_ends_by_itself(key, stream, tiny, at_the_limit):
    (metric, bad, good), at = stream, timezone.now()

    def count(bad_ones, good_ones):
        metrics.put_back({(metric.name, bad): bad_ones, (metric.name, good): good_ones})

    count(tiny, 0)
    assert check(at) == set()
    count(at_the_limit[0] - tiny, at_the_limit[1])
    assert check(at) == set()
    count(1, 0)
    assert check(at) == {key}
    count(1, 0)  # all that the next window holds: too little to raise it, and no sign that it is over
    assert check(at + timedelta(minutes=62)) == {key}
    count(0, 100)
    assert check(at + timedelta(minutes=63)) == set()


def test_the_hit_rate_counts_only_with_redis_and_enough_lookups(settings):
    def count(misses, lookups):
        metrics.put_back({("cache_misses", ()): misses, ("cache_lookups", ()): lookups})

    at, settings.REDIS_URL = timezone.now(), "set"
    count(101, 999)
    assert check(at) == set()
    count(0, 1)
    assert check(at) == {"cache-hit-rate"}
    settings.REDIS_URL = ""
    assert check(at) == set()
    settings.REDIS_URL = "set"
    count(0, 10)
    assert check(at) == set()
    with ports.listen(ports.LOOPBACK, 0) as silent:
        place = {"LOCATION": f"redis://127.0.0.1:{silent.getsockname()[1]}", "OPTIONS": {"socket_timeout": 0.01}}
        settings.CACHES = {"default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", **place}}
        assert check(at) == {"cache-hit-rate"}


def test_a_backlog_alerts_once_it_is_no_burst(merchant, set_time):
    now, at = set_time("2026-01-17 09:00"), timezone.now()
    for number in range(102):
        work.enqueue("some.job", merchant, number=number)
    Work.objects.exclude(arguments='{"number": 0}').update(hinted_at=now)
    assert check(at) == set()
    set_time("2026-01-17 09:01")
    assert check(at) == {"webhook-backlog"}
    Work.objects.filter(arguments='{"number": 1}').delete()
    assert check(at) == set()


def test_people_hear_that_the_workers_have_stopped_though_no_worker_runs(client, merchant, slack, pagerduty):  # noqa: F811
    def readiness():
        response = client.get("/readyz", headers={"host": "balancer.invalid"})
        return response.status_code, response.json()["workers"], response.json()["schedules"].partition(":")[0]

    work.enqueue("some.job", merchant)
    beats.cluster_is_alive(timezone.now())
    assert readiness() == (200, "ok", "ok")
    beats.cluster_is_alive(timezone.now() - timedelta(minutes=6))
    Schedule.objects.update(next_run=timezone.now() - timedelta(minutes=6))
    assert readiness() == (503, "no worker is running", "stopped")
    pulse.beat(may_check=True)
    pulse.beat(may_check=True)  # another process, in the same minute
    alert = Alert.objects.get()
    assert (alert.severity, alert.count, alert.detail.splitlines()[0]) == ("critical", 1, "No worker is running.")
    assert (len(slack.received), Email.objects.get().state, Work.objects.get().attempts) == (1, "sent", 0)

    assert check(timezone.now()) == set()
    assert [body["event_action"] for body in pagerduty.received] == ["trigger", "resolve"]


def test_each_way_for_one_schedule_to_stop_is_seen(merchant, set_time):
    at, (gone, dropped, untaken, *_) = timezone.now(), work.scheduled_jobs()
    Schedule.objects.filter(name=schedules.PREFIX + gone.label).delete()
    schedules.note_run(schedules.PREFIX + dropped.label, at - dropped.every - timedelta(minutes=16))
    set_time("2026-01-17 09:00")
    work.enqueue_scheduled(untaken.name)
    set_time("2026-01-17 09:31")
    assert Counter(status.label for status in schedules.stopped(at)) == Counter(
        [gone.label, dropped.label, untaken.label]
    )
    pulse.after_task(task={"success": True, "group": schedules.PREFIX + dropped.label})
    assert dropped.label not in [status.label for status in schedules.stopped(at)]
