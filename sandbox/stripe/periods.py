"""Billing periods. They follow the anchor's day and time in UTC, whatever daylight saving does elsewhere."""

import calendar
from datetime import UTC, datetime

from sandbox.stripe.store import Obj


def add_months(timestamp: int, months: int, day: int | None = None) -> int:
    """The same day and time, months later. A day that the month lacks becomes its last."""
    moment = datetime.fromtimestamp(timestamp, UTC)
    year, month = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    day = min(day or moment.day, calendar.monthrange(year, month + 1)[1])
    return int(moment.replace(year=year, month=month + 1, day=day).timestamp())


def months_in(interval: Obj) -> int:
    return interval.get("interval_count", 1) * (12 if interval["interval"] == "year" else 1)


def period_at(subscription: Obj, timestamp: int) -> tuple[int, int]:
    """The whole period that holds a moment, before or after the anchor."""
    day = (subscription["billing_cycle_anchor_config"] or {}).get("day_of_month")

    def boundary(count: int) -> int:
        return add_months(subscription["billing_cycle_anchor"], count * subscription["_months"], day)

    count = (timestamp - subscription["billing_cycle_anchor"]) // (subscription["_months"] * 2_629_746)
    while boundary(count) > timestamp:
        count -= 1
    while boundary(count + 1) <= timestamp:
        count += 1
    return boundary(count), boundary(count + 1)


def day_label(timestamp: int) -> str:
    return datetime.fromtimestamp(timestamp, UTC).strftime("%d %b %Y")
