"""Every process adds its counts to one table, so any of them can report for all, and a restart resets nothing."""

import json
from collections import Counter
from datetime import datetime, timedelta

from django.db import connection, transaction
from django.db.models import QuerySet, Sum

from core import metrics
from operations.models import Tally

KEPT = timedelta(hours=2)
# Only these are asked for by the minute.
_RECENT = {
    metric.name
    for metric in (
        metrics.API_REQUESTS,
        metrics.CACHE_LOOKUPS,
        metrics.CACHE_MISSES,
        metrics.STRIPE_CALLS,
        metrics.WEBHOOKS,
        metrics.WEBHOOK_JOBS,
    )
}
_ADD = """
    INSERT INTO operations_tally (minute, name, labels, count) VALUES (%s, %s, %s, %s)
    ON CONFLICT (minute, name, labels) DO UPDATE SET count = operations_tally.count + excluded.count
"""

Counts = Counter[tuple[str, ...]]


def flush(at: datetime) -> None:
    """If the database is away, the counts are kept for the next time."""
    if not (counts := metrics.take()):
        return
    rows = [
        (minute, name, json.dumps(values), count)
        for (name, values), count in counts.items()
        for minute in ((Tally.EVER, _minute(at)) if name in _RECENT else (Tally.EVER,))
    ]
    try:
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.executemany(_ADD, sorted(rows))  # in one order, so that two processes cannot deadlock
    except BaseException:
        metrics.put_back(counts)
        raise


def ever(metric: metrics.Counter | metrics.Histogram) -> Counts:
    return _added(Tally.objects.filter(minute=Tally.EVER, name=metric.name))


def since(metric: metrics.Counter, start: datetime) -> Counts:
    return _added(Tally.objects.filter(minute__gte=_minute(start), name=metric.name))


def prune(at: datetime) -> None:
    Tally.objects.filter(minute__gt=Tally.EVER, minute__lt=_minute(at - KEPT)).delete()


def _added(rows: QuerySet[Tally]) -> Counts:
    totals = rows.values_list("labels").annotate(total=Sum("count"))
    return Counter({tuple(json.loads(labels)): int(total) for labels, total in totals})


def _minute(at: datetime) -> int:
    return int(at.timestamp() // 60)
