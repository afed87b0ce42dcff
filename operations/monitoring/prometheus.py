"""The whole installation's figures, in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import accumulate
from typing import Any

from django.db.models import Count, Min, QuerySet
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from core import clock, metrics
from core.models import Alert, Merchant, Work
from operations.monitoring import beats, monitors, schedules, tallies
from reconciliation.models import Discrepancy

PREFIX = "meterbook_"


def exposition(at: datetime) -> bytes:
    tallies.flush(at)
    return generate_latest(_Installation(at))


class _Installation(Collector):
    def __init__(self, at: datetime) -> None:
        self.at = at

    def collect(self) -> Iterator[Metric]:
        for metric in metrics.ALL:
            yield _counter(metric) if isinstance(metric, metrics.Counter) else _histogram(metric)
        yield from _of_merchants(clock.now())
        yield from _of_processes(self.at)


def _counter(metric: metrics.Counter) -> Metric:
    family = CounterMetricFamily(PREFIX + metric.name, metric.help, labels=metric.labels)
    counts = tallies.ever(metric)
    for values in sorted(counts) if metric.labels else [()]:
        family.add_metric(values, counts[values])
    return family


def _histogram(metric: metrics.Histogram) -> Metric:
    family = HistogramMetricFamily(PREFIX + metric.name, metric.help, labels=metric.labels)
    counts, bounds = tallies.ever(metric), [*metric.bounds, metrics.BEYOND]
    for values in sorted({key[:-1] for key in counts}) if metric.labels else [()]:
        buckets = zip(bounds, accumulate(counts[*values, bound] for bound in bounds), strict=True)
        family.add_metric(values, list(buckets), counts[*values, metrics.SUM] / metrics.MICROSECONDS)
    return family


def _gauge(name: str, meaning: str, labels: Sequence[str], rows: Iterable[Sequence[Any]]) -> Metric:
    family = GaugeMetricFamily(PREFIX + name, meaning, labels=labels)
    for *values, number in rows:
        family.add_metric(values, number)
    return family


def _of_merchants(now: datetime) -> Iterator[Metric]:
    """Every merchant has every series, so that nothing to report reads as zero and not as a gap."""
    slugs = dict(Merchant.objects.order_by("slug").values_list("pk", "slug"))

    def counted(rows: QuerySet[Any]) -> list[tuple[str, int]]:
        found = dict(rows.order_by().values_list("merchant").annotate(Count("pk")))
        return [(slug, found.get(pk, 0)) for pk, slug in slugs.items()]

    def counted_by(rows: QuerySet[Any], field: str, values: list[str]) -> list[tuple[str, str, int]]:
        return [(slug, value, count) for value in values for slug, count in counted(rows.filter(**{field: value}))]

    def ages(rows: QuerySet[Work], field: str) -> list[tuple[str, float]]:
        found = dict(rows.order_by().values_list("merchant").annotate(Min(field)))
        return [(slug, max(0, (now - found.get(pk, now)).total_seconds())) for pk, slug in slugs.items()]

    each = ["merchant"]
    hinted = Work.objects.exclude(hinted_at=None).exclude(state=Work.State.HELD)
    due = Work.objects.filter(run_at__lte=now).exclude(state=Work.State.STUCK)
    work = counted_by(Work.objects.all(), "state", Work.State.values)
    open_alerts = counted_by(Alert.objects.filter(resolved_at=None), "severity", Alert.Severity.values)
    discrepancies = counted(Discrepancy.objects.filter(state=Discrepancy.State.OPEN))
    yield _gauge("webhook_backlog", "Jobs that webhooks asked for and that are not done.", each, counted(hinted))
    yield _gauge("webhook_backlog_age_seconds", "How long the oldest has waited.", each, ages(hinted, "hinted_at"))
    yield _gauge("work", "Work that is still owed.", [*each, "state"], work)
    yield _gauge("work_due", "Work that is due and that no worker has.", each, counted(due))
    yield _gauge("work_age_seconds", "How long the oldest has been due.", each, ages(due, "run_at"))
    yield _gauge("open_discrepancies", "Discrepancies that nobody has settled.", each, discrepancies)
    yield _gauge("open_alerts", "Alerts that are not resolved.", [*each, "severity"], open_alerts)


def _of_processes(at: datetime) -> Iterator[Metric]:
    statuses, each = schedules.statuses(at), ["schedule"]
    yield _gauge("worker_clusters", "Clusters with a heartbeat.", [], [[beats.live_clusters(at)]])
    yield _gauge("schedule_up", "0 once it has stopped.", each, [(row.label, not row.trouble) for row in statuses])
    runs = [(row.label, row.ran_at.timestamp()) for row in statuses if row.ran_at]
    yield _gauge("schedule_last_run_timestamp_seconds", "When it last reached a worker.", each, runs)
    redis = monitors.redis_answers()
    yield _gauge("redis_up", "Whether Redis answers, if one is set.", [], [] if redis is None else [[redis]])
    misses, total = (
        tallies.since(metric, at - monitors.WINDOW).total() for metric in (metrics.CACHE_MISSES, metrics.CACHE_LOOKUPS)
    )
    ratio = [[max(0, 1 - misses / total)]] if total else []
    yield _gauge("cache_hit_ratio", "The share of the last 15 minutes' look-ups that spared the database.", [], ratio)
