"""Counting. It is one addition in this process's memory; ``operations`` moves the counts to the database later.

Label values must come from a small, fixed set: a route or a job, never an account or an id.
"""

import os
import threading
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

Series = tuple[str, tuple[str, ...]]  # a name, and its labels' values

# Sums of seconds are kept in whole microseconds, so that adding them up loses nothing.
MICROSECONDS = 1_000_000
SUM, BEYOND = "sum", "+Inf"

_counts: dict[Series, int] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Counter:
    name: str
    help: str
    labels: tuple[str, ...] = ()

    def add(self, *values: str) -> None:
        series = self.name, values
        with _lock:
            _counts[series] = _counts.get(series, 0) + 1


@dataclass(frozen=True)
class Histogram:
    """Its series have one more value than it has labels: a bucket's upper bound, or ``SUM``."""

    name: str
    help: str
    bounds: tuple[str, ...]
    labels: tuple[str, ...] = ()

    def observe(self, seconds: float, *values: str) -> None:
        index = bisect_left(self.bounds, seconds, key=float)
        bucket = self.name, (*values, self.bounds[index] if index < len(self.bounds) else BEYOND)
        total = self.name, (*values, SUM)
        with _lock:
            _counts[bucket] = _counts.get(bucket, 0) + 1
            _counts[total] = _counts.get(total, 0) + max(0, int(seconds * MICROSECONDS))


def take() -> dict[Series, int]:
    """What has been counted since the last call."""
    global _counts
    with _lock:
        taken, _counts = _counts, {}
    return taken


def put_back(counts: Mapping[Series, int]) -> None:
    with _lock:
        for series, count in counts.items():
            _counts[series] = _counts.get(series, 0) + count


def _start_afresh() -> None:
    global _counts, _lock
    _counts, _lock = {}, threading.Lock()


os.register_at_fork(after_in_child=_start_afresh)  # or parent and child would both report the parent's counts

API_REQUESTS = Counter("api_requests", "Requests to the API.", ("route", "method", "status"))
API_SECONDS = Histogram(
    "api_request_duration_seconds",
    "Time taken to answer a request to the API.",
    ("0.001", "0.0025", "0.005", "0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1.0", "2.5", "10.0"),
    ("route",),
)
CACHE_LOOKUPS = Counter("cache_lookups", "Look-ups of an account's entitlements.")
CACHE_MISSES = Counter("cache_misses", "Look-ups that neither this process's memory nor Redis could answer.")
REDIS_LOOKUPS = Counter("redis_lookups", "Look-ups that went on to Redis.", ("result",))
WEBHOOKS = Counter("webhooks", "Webhook deliveries, by what we answered.", ("source", "outcome"))
WEBHOOK_JOBS = Counter("webhook_jobs", "Attempts at work that a webhook asked for.", ("outcome",))
WEBHOOK_LAG = Histogram(
    "webhook_lag_seconds",
    "Time from a webhook's arrival until it had been acted on.",
    ("0.5", "1.0", "2.5", "5.0", "15.0", "60.0", "300.0", "1800.0", "7200.0"),
)
STRIPE_CALLS = Counter("stripe_requests", "Calls to Stripe, by the status of its answer.", ("status",))
JOBS = Counter("jobs", "Attempts at work.", ("kind", "outcome"))

ALL = [value for value in list(globals().values()) if isinstance(value, Counter | Histogram)]
