"""Asking for work."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db import connection, transaction
from django.utils import timezone
from django_q.tasks import async_task

from core import audit, clock, tracing
from core.errors import Refusal
from core.models import Merchant, Work
from core.work.registry import label_of, name_of

_INSERT = """
    INSERT INTO core_work (merchant_id, job, arguments, subject_type, subject_id, subject_label,
                           state, created_at, run_at, attempts, cause, request_id, hinted_at)
    VALUES (%s, %s, %s, %s, %s, %s, 'waiting', %s, %s, 0, '', %s, %s)
    ON CONFLICT (merchant_id, job, arguments) DO
"""
_ASK_AGAIN = """
    UPDATE SET
        request_id = COALESCE(NULLIF(excluded.request_id, ''), core_work.request_id),
        hinted_at = COALESCE(core_work.hinted_at, excluded.hinted_at),
        again_at = CASE WHEN core_work.state <> 'running' THEN NULL
                        WHEN core_work.again_at < excluded.run_at THEN core_work.again_at
                        ELSE excluded.run_at END,
        run_at = CASE WHEN core_work.state IN ('running', 'held') THEN core_work.run_at
                      WHEN core_work.state = 'waiting' AND core_work.run_at < excluded.run_at THEN core_work.run_at
                      ELSE excluded.run_at END,
        state = CASE WHEN core_work.state IN ('running', 'held') THEN core_work.state ELSE 'waiting' END
"""
_UNREAD_WAKE_UPS = 'SELECT count(*) FROM django_q_ormq WHERE "lock" <= %s'


def enqueue(job: Callable[..., object] | str, about: Any, /, *, at: datetime | None = None, **arguments: Any) -> None:
    """Ask for a job, in the caller's transaction. ``about`` is the row it concerns, and gives the merchant.

    Requests with the same arguments share one row, so they never run side by side: the earliest time wins, a run
    that has already begun is followed by one more, stuck work gets one more try, and held work stays held.
    """
    _insert(job, about, at, arguments, on_conflict=_ASK_AGAIN)


def ensure(job: Callable[..., object] | str, about: Any, /, *, at: datetime | None = None, **arguments: Any) -> None:
    """As ``enqueue``, but leave an existing row alone. Sweeps use it, so that back-off holds and stuck stays stuck."""
    _insert(job, about, at, arguments, on_conflict="NOTHING")


def leave(job: Callable[..., object] | str, about: Any, /, **arguments: Any) -> None:
    """As ``ensure``, but in one statement, since it wakes nobody. The cluster looks for due work twice a second.

    It goes ahead of other work of the same instant, so that a burst of webhooks is taken in before any is acted on.
    """
    _insert(job, about, clock.now() - timedelta(milliseconds=1), arguments, on_conflict="NOTHING", wakes=False)


def _insert(
    job: Callable[..., object] | str,
    about: Any,
    at: datetime | None,
    arguments: dict[str, Any],
    *,
    on_conflict: str,
    wakes: bool = True,
) -> None:
    now, trace = clock.now(), tracing.current.get()
    stamp = connection.ops.adapt_datetimefield_value
    with connection.cursor() as cursor:
        cursor.execute(
            _INSERT + on_conflict,
            [
                about.merchant_id,
                name_of(job),
                json.dumps(arguments, sort_keys=True),
                about._meta.label_lower,
                about.pk,
                str(about)[:300],
                stamp(now),
                stamp(at or now),
                trace.request_id,
                stamp(trace.hinted_at),
            ],
        )
        asked = cursor.rowcount
    if wakes and asked and (at is None or at <= now):
        wake_on_commit()


def enqueue_scheduled(name: str) -> None:
    """A row for each merchant, so that one's failure is no other's."""
    for merchant in Merchant.objects.only("name"):
        enqueue(name, merchant, merchant_id=merchant.pk)


@transaction.atomic
def retry(*, work_id: int, actor: str, now: datetime) -> None:
    row = Work.objects.select_for_update().filter(pk=work_id).first()
    if row is None:
        raise Refusal("That work has been done in the meantime.")
    if row.state == Work.State.RUNNING:
        raise Refusal(f"{label_of(row.job)} is running at this moment.")
    row.state, row.run_at = Work.State.WAITING, now
    row.save(update_fields=["state", "run_at"])
    audit.record("work.retried", f"Retried: {label_of(row.job)}", target=row, actor=actor, now=now)
    wake_on_commit()


def wake_on_commit() -> None:
    if not any(entry[1] is wake for entry in connection.run_on_commit):
        # A lost wake-up costs a minute at most, so it must never fail a request that has committed.
        transaction.on_commit(wake, robust=True)


def wake() -> None:
    """Make sure that a worker will look for due work. One unread wake-up per worker is enough."""
    with connection.cursor() as cursor:
        cursor.execute(_UNREAD_WAKE_UPS, [connection.ops.adapt_datetimefield_value(timezone.now())])
        (unread,) = cursor.fetchone()
    if unread < settings.WORKERS:
        async_task("core.work.run_due", task_name="wake")
