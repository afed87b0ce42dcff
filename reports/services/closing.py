"""Closing a month, and reopening it."""

import hashlib
from dataclasses import asdict
from datetime import datetime

from django.db import transaction
from django.db.models import Min

from billing.models import Biller, BillerTerm
from core import audit, posting, storage
from core.errors import BadField, Refusal
from core.models import Merchant
from core.periods import Period
from invoices.models import Invoice
from reports import workbook
from reports.models import Closing, Month
from reports.selectors import closing as selectors
from reports.selectors import readiness

NEEDS_REASON = "Some things are still missing. Say why the month is closed without them."


def list_months(merchant: Merchant, now: datetime) -> None:
    """Give a row to each month from the first that was billed to this one."""
    this_month = merchant.period_at(now)
    ours = BillerTerm.objects.filter(biller=Biller.METERBOOK)  # a legacy account may date from years before
    firsts = [
        rows.filter(merchant=merchant).aggregate(first=Min(name))["first"] or this_month
        for rows, name in ((Invoice.objects.all(), "posted"), (ours, "starts"))
    ]
    months = [Month(merchant=merchant, period=period) for period in min(*firsts, this_month).through(this_month)]
    Month.objects.bulk_create(months, ignore_conflicts=True)


@transaction.atomic
def close_month(*, merchant: Merchant, period: Period, actor: str, now: datetime, reason: str = "") -> Closing:
    """Store the workbook, and post nothing more in this month or an earlier one. What is missing needs a reason."""
    posting.hold(merchant)
    if refusal := selectors.reason_not_to_close(merchant, period, now):
        raise Refusal(refusal)
    left_open = {check.title: len(check.gaps) for check in readiness.checks(merchant, period, now) if check.gaps}
    if left_open and not reason.strip():
        raise BadField("reason", NEEDS_REASON)

    sheets, files = workbook.sheets(merchant, period, now, closed_by=actor), {}
    for ending, write in workbook.WRITERS.items():
        data = write(sheets, zone=merchant.zone)
        # Named by its content, so that a close that failed after this line is not in the next one's way.
        name = f"~month-end/{merchant.slug}/{period}-{hashlib.sha256(data).hexdigest()[:16]}.{ending}"
        files[ending] = asdict(storage.put_once(storage.name_for(merchant, name), data))

    month, _ = Month.objects.get_or_create(merchant=merchant, period=period)
    closing = month.closings.create(
        merchant=merchant, closed_at=now, closed_by=actor, reason=reason.strip(), left_open=left_open, files=files
    )
    summary = f"Closed {period.label}" + (f": {closing.reason}" if closing.reason else "")
    after = {"workbook": files["xlsx"]["sha256"], "left_open": left_open}
    audit.record("month.closed", summary, target=month, actor=actor, now=now, after=after)
    return closing


@transaction.atomic
def reopen_month(*, merchant: Merchant, period: Period, reason: str, actor: str, now: datetime) -> None:
    """What was posted in a later month meanwhile stays there, and the stored workbook is kept."""
    posting.hold(merchant)
    if refusal := selectors.reason_not_to_reopen(merchant, period):
        raise Refusal(refusal)
    if not reason.strip():
        raise BadField("reason", "Say why the month is reopened.")
    closing = selectors.standing(merchant).get(month__period=period)
    closing.reopened_at, closing.reopened_by = now, actor
    closing.save(update_fields=["reopened_at", "reopened_by"])
    audit.record("month.reopened", f"Reopened {period.label}: {reason}", target=closing.month, actor=actor, now=now)
