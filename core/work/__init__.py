"""Durable work: a row saved with the change that caused it. The queue only wakes the workers.

A job may run twice, late, or be killed at any line, so it takes ids, reads the current state and is safe to repeat::

    @work.job("invoices.render_pdf", "Render the PDF")
    def render_pdf(*, invoice_id: int, now: datetime) -> None: ...

    work.enqueue(render_pdf, invoice, invoice_id=invoice.pk)

Raising ``Refusal`` gives up at once, ``Later`` reschedules, ``Held`` waits for the merchant's Stripe account, and
anything else is retried with back-off.
"""

from core.work.holding import Held, refuse_if_held, release
from core.work.queue import enqueue, enqueue_scheduled, ensure, leave, retry, wake
from core.work.registry import job, label_of, scheduled_jobs
from core.work.runner import (
    Later,
    drain,
    gave_up,
    next_due_at,
    recovered,
    run_due,
    run_next,
    run_now,
    starting,
    stopping,
)

__all__ = [
    "Held",
    "Later",
    "drain",
    "enqueue",
    "enqueue_scheduled",
    "ensure",
    "gave_up",
    "job",
    "label_of",
    "leave",
    "next_due_at",
    "recovered",
    "refuse_if_held",
    "release",
    "retry",
    "run_due",
    "run_next",
    "run_now",
    "scheduled_jobs",
    "starting",
    "stopping",
    "wake",
]
