"""What the two ways of reporting usage share: locking totals, refusing a batch, and telling others of a change."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings
from django.db import connection

from billing.pricing import MAX_QUANTITY
from core import work
from core.errors import Refusal
from core.hooks import Hook
from core.models import Merchant
from core.periods import Period
from metering.models import UsageTotal
from metering.services.bulk import among, as_table

FORWARD = "metering.forward"

# The account's primary key, the month and the usage type's primary key.
Key = tuple[int, Period, int]

# Called, in the writer's transaction, with totals of ended months whose quantity has just changed.
past_usage_changed: Hook[[list[UsageTotal], datetime], None] = Hook()

_ADD = """
    INSERT INTO metering_usagetotal AS total (account_id, period, usage_type_id, quantity, merchant_id, feed,
                                              first_received_at, changed_at, needs_forwarding, sent_stamp)
    SELECT batch.*, %s, %s, %s, %s, false, 0 FROM ({table}) AS batch WHERE batch.quantity <= {most}
    ON CONFLICT (account_id, period, usage_type_id) DO UPDATE SET
        quantity = total.quantity + excluded.quantity,
        changed_at = CASE WHEN excluded.quantity > 0 THEN excluded.changed_at ELSE total.changed_at END
    WHERE total.feed = excluded.feed AND total.quantity + excluded.quantity <= {most}
    RETURNING account_id, period, usage_type_id, id, needs_forwarding
"""


@dataclass(frozen=True)
class Problem:
    index: int
    field: str
    cause: str
    is_conflict: bool = False


class BadUsage(Refusal):
    """Nothing of the batch was stored."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__("; ".join(f"item {p.index}, {p.field}: {p.cause}" for p in problems[:10]))
        self.problems = problems


class Added(NamedTuple):
    total_id: int
    needs_forwarding: bool


def add_to_totals(
    merchant: Merchant, amounts: Mapping[Key, int], feed: UsageTotal.Feed, now: datetime
) -> dict[Key, Added]:
    """Lock these totals and add to them. New ones are created with this feed and ``needs_forwarding`` off.

    A total that has the other feed, or would pass the largest quantity, is left as it is and left out of the result.
    Every writer creates and locks through this one statement, in the order of the keys, so that overlapping batches
    queue and cannot deadlock.
    """
    rows = [(*key, amount) for key, amount in sorted(amounts.items())]
    table, batch = as_table(rows, account_id=int, period=str, usage_type_id=int, quantity=int)
    stamp = connection.ops.adapt_datetimefield_value(now)
    with connection.cursor() as cursor:
        cursor.execute(_ADD.format(table=table, most=MAX_QUANTITY), [merchant.pk, feed.value, stamp, stamp, *batch])
        return {row[:3]: Added(row[3], bool(row[4])) for row in cursor.fetchall()}


def lock_totals(
    merchant: Merchant, keys: Collection[Key], feed: UsageTotal.Feed, now: datetime
) -> dict[Key, UsageTotal]:
    """Lock and load these totals, creating any that are new at 0. Those that have the other feed are left out."""
    locked = add_to_totals(merchant, dict.fromkeys(keys, 0), feed, now)
    totals = UsageTotal.objects.filter(pk__in=among(row.total_id for row in locked.values()))
    return {(total.account_id, total.period, total.usage_type_id): total for total in totals}


def announce(merchant: Merchant, changed: Iterable[UsageTotal], now: datetime) -> None:
    """Ask for locked totals, already saved with their new quantities, to be forwarded."""
    # Two batches for different months share rows of work, so those too are taken in one order.
    changed = sorted(changed, key=lambda total: (total.account_id, total.usage_type_id, total.period))
    unannounced = [total for total in changed if not total.needs_forwarding]
    for total in unannounced:
        total.needs_forwarding = True
        ask_to_forward(total, at=total.sent_at and total.sent_at + timedelta(seconds=settings.USAGE_FLUSH_SECONDS))
    UsageTotal.objects.filter(pk__in=among(total.pk for total in unannounced)).update(needs_forwarding=True)
    this_month = merchant.period_at(now)
    if past := [total for total in changed if total.period < this_month]:
        past_usage_changed(past, now)


def ask_to_forward(total: UsageTotal, at: datetime | None = None) -> None:
    """One row of work per account and usage type keeps one call in flight per customer and meter."""
    work.enqueue(FORWARD, total.account, at=at, account_id=total.account_id, usage_type_id=total.usage_type_id)
