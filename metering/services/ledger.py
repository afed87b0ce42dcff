"""What the two ways of reporting usage share: locking totals, refusing a batch, and telling others of a change."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.conf import settings

from core import work
from core.errors import Refusal
from core.hooks import Hook
from core.models import Merchant
from core.periods import Period
from metering.models import UsageTotal

FORWARD = "metering.forward"

# The account's primary key, the month and the usage type's primary key.
Key = tuple[int, Period, int]

# Called, in the writer's transaction, with totals of ended months whose quantity has just changed.
past_usage_changed: Hook[[list[UsageTotal], datetime], None] = Hook()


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


def lock_totals(
    merchant: Merchant, keys: Collection[Key], feed: UsageTotal.Feed, now: datetime
) -> dict[Key, UsageTotal]:
    """Lock these totals, first creating any that are new with a quantity of 0 and ``needs_forwarding`` off.

    Every writer inserts and locks in the same order, so that overlapping batches queue and cannot deadlock.
    """
    blank = {"feed": feed, "quantity": 0, "needs_forwarding": False, "first_received_at": now, "changed_at": now}
    rows = UsageTotal.objects.filter(
        account_id__in={key[0] for key in keys},
        period__in={key[1] for key in keys},
        usage_type_id__in={key[2] for key in keys},
    ).order_by("account_id", "period", "usage_type_id")
    missing = set(keys) - set(rows.values_list("account_id", "period", "usage_type_id"))
    UsageTotal.objects.bulk_create(
        [
            UsageTotal(merchant=merchant, account_id=a, period=p, usage_type_id=t, **blank)
            for a, p, t in sorted(missing)
        ],
        ignore_conflicts=True,
    )
    return {(row.account_id, row.period, row.usage_type_id): row for row in rows.select_for_update(no_key=True)}


def announce(merchant: Merchant, changed: Iterable[UsageTotal], now: datetime) -> None:
    """Mark locked totals as changed and ask for them to be forwarded. The caller saves them."""
    this_month = merchant.period_at(now)
    past = []
    for total in changed:
        if not total.needs_forwarding:
            ask_to_forward(total, at=total.sent_at and total.sent_at + timedelta(seconds=settings.USAGE_FLUSH_SECONDS))
        total.needs_forwarding, total.changed_at = True, now
        if total.period < this_month:
            past.append(total)
    if past:
        past_usage_changed(past, now)


def ask_to_forward(total: UsageTotal, at: datetime | None = None) -> None:
    """One row of work per account and usage type keeps one call in flight per customer and meter."""
    work.enqueue(FORWARD, total.account, at=at, account_id=total.account_id, usage_type_id=total.usage_type_id)
