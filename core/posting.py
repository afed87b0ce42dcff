"""Which month's books a financial row stands in."""

from collections.abc import Callable
from datetime import datetime

from django.db import connection

from core.hooks import Hook
from core.models import Merchant
from core.periods import EARLIEST, Period

_LOCKS = int.from_bytes(b"post")

# Answers with the merchant's last closed month, if it has one. Nothing more is posted in it or before it.
closed_through: Hook[[Merchant], Period | None] = Hook()


def month_for(merchant: Merchant, at: datetime) -> Period:
    """The month in which to post something that happened at this moment.

    Ask once, in the transaction that stores the row, and keep the answer on the row.
    """
    return max(merchant.period_at(at), first_open_month(merchant))


def months_for(merchant: Merchant) -> Callable[[datetime], Period]:
    """``month_for`` for many rows of one transaction."""
    earliest = first_open_month(merchant)
    return lambda at: max(merchant.period_at(at), earliest)


def first_open_month(merchant: Merchant) -> Period:
    """No month is closed between this answer and the end of the caller's transaction."""
    _lock(merchant, "pg_advisory_xact_lock_shared")
    return max((month.next for month in closed_through(merchant) if month), default=EARLIEST)


def hold(merchant: Merchant) -> None:
    """Wait for the transactions that are posting, and keep others from it until this one ends."""
    _lock(merchant, "pg_advisory_xact_lock")


def _lock(merchant: Merchant, function: str) -> None:
    if connection.vendor == "postgresql":  # SQLite has one writer at a time anyway
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT {function}(%s, %s)", [_LOCKS, merchant.pk])
