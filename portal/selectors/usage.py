"""This month's usage with its cost, limit and course, and every month's as a file."""

from dataclasses import dataclass
from datetime import datetime

from billing.models import Account
from core.tables.writer import Amount, to_csv
from metering.entitlements import Decision
from metering.models import UsageTotal
from metering.selectors.limits import limits_of
from metering.selectors.usage import PricedUsage, month_usage

HEADROOM = 1.1


@dataclass(frozen=True)
class Chart:
    """Places are percentages, from the left and from the top."""

    points: list[tuple[float, float]]
    mark: int  # the quantity at the one ruled line: the allowance, or else the highest reading
    mark_y: float

    @property
    def line(self) -> str:
        return " ".join(f"{x},{y}" for x, y in self.points)

    @property
    def area(self) -> str:
        return f"{self.line} {self.points[-1][0]},100"


@dataclass(frozen=True)
class Meter:
    usage: PricedUsage
    allowance: Decision | None
    chart: Chart | None

    @property
    def name(self) -> str:
        return self.usage.price.description if self.usage.price else self.usage.usage_type.name


def meters(account: Account, now: datetime) -> list[Meter]:
    period = account.merchant.period_at(now)
    limits = {row.right.usage_type_id: row for row in limits_of(account, now)}
    rows = account.usage.filter(period=period, quantity__gt=0).prefetch_related("revisions", "readings")
    totals, found = {total.usage_type_id: total for total in rows}, []
    for usage in month_usage(account, period):
        total, allowance = totals.get(usage.usage_type.pk), limits.get(usage.usage_type.pk)
        chart = _chart(account, total, allowance.limit if allowance else None, now) if total else None
        found.append(Meter(usage, allowance, chart))
    return sorted(found, key=lambda meter: meter.chart is None)


def _chart(account: Account, total: UsageTotal, limit: int | None, now: datetime) -> Chart:
    start, end = (edge(account.merchant.zone).timestamp() for edge in (total.period.starts_at, total.period.ends_at))
    seen = [(row.as_of or row.received_at, row.quantity) for row in total.revisions.all()]
    seen += [(row.at, row.quantity) for row in total.readings.all()]
    course = [(start, 0), *sorted((max(start, min(at, now).timestamp()), quantity) for at, quantity in seen)]
    course.append((now.timestamp(), total.quantity))
    highest = max(quantity for _, quantity in course)
    mark = limit or highest

    def height(quantity: int) -> float:
        return round(100 - 100 * quantity / (max(highest, mark) * HEADROOM), 2)

    points = [(round(100 * (at - start) / (end - start), 2), height(quantity)) for at, quantity in course]
    return Chart(points, mark, height(mark))


def as_csv(account: Account) -> str:
    periods = account.usage.order_by("period").values_list("period", flat=True).distinct()
    rows = (
        (
            period,
            row.usage_type.code,
            row.price and row.price.description,
            row.quantity,
            row.price and Amount(row.amount_minor, row.price.currency),
            row.price and row.price.currency,
        )
        for period in periods
        for row in month_usage(account, period)
    )
    return to_csv(["period", "usage_type", "description", "quantity", "cost", "currency"], rows)
