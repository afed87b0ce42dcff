"""The alerts about the installation itself. They belong to the default merchant, and end with their cause."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings
from django.core.cache import cache
from django.db.models import Q
from redis import RedisError

from core import alerts, clock, metrics, work
from core.alerts import delivery
from core.mail.states import JOB as SEND_EMAIL
from core.models import Alert, Email, Merchant, Work
from core.work.registry import name_of
from operations.monitoring import beats, schedules, tallies
from operations.recovery import pause

PREFIX = "operations:"
WINDOW = timedelta(minutes=15)
# Webhooks are few, so it takes longer to gather enough of them.
WEBHOOK_WINDOW = timedelta(hours=1)
LARGEST_BACKLOG = 100
# A month's end brings a webhook for every account at once, and that burst is no backlog.
BURST = timedelta(minutes=1)


class Reading(NamedTuple):
    key: str
    severity: str
    title: str
    is_bad: bool | None  # None when there is too little to go by, which neither raises an alert nor ends one
    detail: str
    url: str = "/admin/core/work/"


def check(at: datetime) -> None:
    merchant, now = Merchant.default(), clock.now()
    for reading in _readings(at):
        key = PREFIX + reading.key
        if reading.is_bad:
            facts = {name: getattr(reading, name) for name in ("severity", "title", "detail", "url")}
            alerts.raise_alert(about=merchant, key=key, now=now, **facts)
        elif reading.is_bad is not None:
            alerts.resolve(merchant_id=merchant.pk, key=key, now=now)
    _tell_people()


def _tell_people() -> None:
    """From this process, because the workers may be what has stopped or fallen behind."""
    ours = Alert.objects.filter(key__startswith=PREFIX).values("pk")
    emails = Email.objects.filter(about_type=Alert._meta.label_lower, about_id__in=ours).values("pk")
    notices = Q(job__in=[name_of(job) for job in delivery.JOBS.values()], subject_id__in=ours)
    for rows in (notices, Q(job=SEND_EMAIL, subject_id__in=emails)):  # a notice by email queues the email
        for work_id in list(Work.objects.filter(rows).values_list("pk", flat=True)):
            work.run_now(work_id)


def _readings(at: datetime) -> Iterator[Reading]:
    advice = "Nothing is billed or mailed until `meterbook resume` is run."
    yield Reading("paused", "error", "Work is paused after a restore", pause.is_paused(), advice, "")
    yield _schedules(at)
    yield from _webhook_failures(at)
    yield _backlog()
    yield from _api_errors(at)
    yield _hit_rate(at)


def _is_over(bad: int, total: int, *, percent: int, sample: int, at_least: int) -> bool | None:
    if bad * 100 <= total * percent:
        return False
    return True if total >= sample and bad >= at_least else None


def _share(counts: tallies.Counts, is_bad: Callable[[str], bool]) -> tuple[int, int]:
    """How many were bad, by their last label, and of how many."""
    return sum(count for labels, count in counts.items() if is_bad(labels[-1])), counts.total()


def _words(bad: int, total: int, what: str, window: timedelta) -> str:
    return f"{bad:,} of {total:,} {what} in the last {window // timedelta(minutes=1)} minutes."


def _schedules(at: datetime) -> Reading:
    stopped = schedules.stopped(at)
    lines = [] if beats.live_clusters(at) else ["No worker is running."]
    lines += [f"{status.label}: {status.trouble}." for status in stopped]
    title, url = "Schedules have stopped running", "/admin/django_q/schedule/"
    return Reading("schedules", "critical", title, bool(stopped), "\n".join(lines), url)


def _webhook_failures(at: datetime) -> Iterator[Reading]:
    """Each stream by itself, so that a busy one cannot hide a broken one."""
    deliveries = tallies.since(metrics.WEBHOOKS, at - WEBHOOK_WINDOW)
    streams = [
        (source, f"{source.title()}'s webhooks are failing", "deliveries were refused or failed", counts)
        for source in ("stripe", "mailgun")
        for counts in [tallies.Counts({labels: n for labels, n in deliveries.items() if labels[0] == source})]
    ]
    jobs = tallies.since(metrics.WEBHOOK_JOBS, at - WEBHOOK_WINDOW)
    for name, title, what, counts in [*streams, ("jobs", "Work for webhooks is failing", "attempts failed", jobs)]:
        bad, total = _share(counts, lambda outcome: outcome in ("refused", "failed"))
        is_bad = _is_over(bad, total, percent=5, sample=20, at_least=3)
        yield Reading(f"webhook-failures:{name}", "error", title, is_bad, _words(bad, total, what, WEBHOOK_WINDOW))


def _backlog() -> Reading:
    waiting = Work.objects.filter(hinted_at__lte=clock.now() - BURST).exclude(state=Work.State.HELD).count()
    detail = f"{waiting:,} jobs that webhooks asked for have waited for over a minute."
    return Reading("webhook-backlog", "error", "Webhooks are piling up", waiting > LARGEST_BACKLOG, detail)


def _api_errors(at: datetime) -> Iterator[Reading]:
    bad, total = _share(tallies.since(metrics.API_REQUESTS, at - WINDOW), lambda status: status.startswith("5"))
    is_bad = _is_over(bad, total, percent=1, sample=100, at_least=5)
    yield Reading("api-errors", "error", "The API is failing", is_bad, _words(bad, total, "requests failed", WINDOW))

    calls = tallies.since(metrics.STRIPE_CALLS, at - WINDOW)
    bad, total = _share(calls, lambda status: status in ("none", "401") or status.startswith("5"))
    is_bad = _is_over(bad, total, percent=1, sample=20, at_least=5)
    yield Reading("stripe-errors", "error", "Calls to Stripe are failing", is_bad, _words(bad, total, "failed", WINDOW))


def _hit_rate(at: datetime) -> Reading:
    """Memory counts with Redis. It answers every repeat, so Redis alone sees little but first look-ups."""
    misses, total = (tallies.since(one, at - WINDOW).total() for one in (metrics.CACHE_MISSES, metrics.CACHE_LOOKUPS))
    is_bad = bool(settings.REDIS_URL) and _is_over(misses, total, percent=10, sample=1000, at_least=1)
    detail = _words(misses, total, "look-ups went to the database", WINDOW)
    if redis_answers() is False:
        is_bad, detail = True, "Redis does not answer, so nothing is found in it and API rate limits are off."
    return Reading("cache-hit-rate", "warning", "Redis's hit rate is under 90%", is_bad, detail, "")


def redis_answers() -> bool | None:
    """None where there is no Redis."""
    if not settings.REDIS_URL:
        return None
    try:
        cache.get("operations.probe")
    except (RedisError, OSError):
        return False
    return True
