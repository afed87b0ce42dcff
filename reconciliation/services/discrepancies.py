"""The life of a discrepancy: found, assigned, accepted, resolved, and found again."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction

from core import audit
from core.errors import BadField, Refusal
from reconciliation.models import Discrepancy, Run
from reconciliation.services import alerting
from reconciliation.services.findings import Checked, Finding

State = Discrepancy.State


@dataclass
class Changes:
    found: list[Discrepancy] = field(default_factory=list)  # accepted ones aside
    opened: list[Discrepancy] = field(default_factory=list)
    closed: list[Discrepancy] = field(default_factory=list)


def record(run: Run, parts: dict[str, Checked]) -> Changes:
    """Bring the queue in line with what the parts that could be checked have found."""
    changes, now = Changes(), run.at
    rows = Discrepancy.objects.select_for_update().filter(merchant=run.merchant, area=run.area)
    found = {finding.key: (part, finding) for part, checked in parts.items() for finding in checked.findings}
    for key, (part, finding) in found.items():
        row = rows.filter(key=key).first() or Discrepancy(
            merchant=run.merchant, area=run.area, state=State.RESOLVED, first_seen_at=now, checked_at=now
        )
        if row.checked_at <= now:  # or a run that began after this one has been here already
            _see(row, part, finding, changes, now)
    for row in rows.filter(part__in=parts, checked_at__lte=now).exclude(state=State.RESOLVED):
        if row.key not in found and parts[row.part].covers(row):
            _resolve(row, "Both sides agree", changes, now)
    return changes


def _see(row: Discrepancy, part: str, finding: Finding, changes: Changes, now: datetime) -> None:
    is_new, before = row.pk is None, row.values
    facts = asdict(finding) | {"part": part, "title": finding.title[:500], "checked_at": now}
    del facts["is_repaired"]
    audit.apply_changes(row, facts)
    has_changed = not is_new and row.values != before
    opens = row.state == State.RESOLVED or (row.state == State.ACCEPTED and has_changed)
    why = "Found" if is_new else "Found again" if row.state == State.RESOLVED else "Changed since it was accepted"
    if opens:
        row.state, row.opened_at, row.closed_at, row.accepted_by, row.note = State.OPEN, now, None, "", ""
        changes.opened.append(row)
    row.save()
    if opens or has_changed:
        action, summary = ("opened", why) if opens else ("changed", "Its values changed")
        _log(row, action, summary, audit.SYSTEM, now, before={} if is_new else before, after=row.values)
    if row.state == State.OPEN:
        changes.found.append(row)
    if finding.is_repaired:
        _resolve(row, "Repaired from Stripe", changes, now)


def _resolve(row: Discrepancy, how: str, changes: Changes, now: datetime) -> None:
    row.state, row.checked_at, row.closed_at = State.RESOLVED, now, row.closed_at or now
    row.save(update_fields=["state", "checked_at", "closed_at"])
    _log(row, "resolved", how, audit.SYSTEM, now)
    alerting.release(row, now)
    changes.closed.append(row)


@transaction.atomic
def assign(*, discrepancy_id: int, assignee: User | None, actor: str, now: datetime) -> Discrepancy:
    row = _lock_open(discrepancy_id)
    row.assignee = assignee
    row.save(update_fields=["assignee"])
    _log(row, "assigned", f"Assigned to {assignee.get_username() if assignee else 'nobody'}", actor, now)
    return row


@transaction.atomic
def accept(
    *, discrepancy_id: int, note: str, actor: str, now: datetime, seen: dict[str, object] | None = None
) -> Discrepancy:
    """Live with it as it stands. ``seen`` is its ``values`` as they were shown to whoever accepts it."""
    if not note.strip():
        raise BadField("note", "Say why this difference is acceptable.")
    row = _lock_open(discrepancy_id)
    if seen is not None and seen != row.values:
        raise Refusal("Its values have changed since you opened this page. Open it again and look at the new ones.")
    row.state, row.closed_at, row.accepted_by, row.note = State.ACCEPTED, now, actor[:200], note.strip()
    row.save(update_fields=["state", "closed_at", "accepted_by", "note"])
    _log(row, "accepted", f"Accepted ({row.note})", actor, now, after=row.values)
    alerting.release(row, now)
    return row


@transaction.atomic
def reopen(*, discrepancy_id: int, actor: str, now: datetime) -> Discrepancy:
    row = Discrepancy.objects.select_for_update().get(pk=discrepancy_id)
    if row.state != State.ACCEPTED:
        raise Refusal(f"This discrepancy is {row.state}, so there is no acceptance to take back.")
    row.state, row.closed_at, row.accepted_by, row.note = State.OPEN, None, "", ""
    row.save(update_fields=["state", "closed_at", "accepted_by", "note"])
    _log(row, "opened", "Reopened", actor, now)
    return row


def _lock_open(discrepancy_id: int) -> Discrepancy:
    row = Discrepancy.objects.select_for_update().get(pk=discrepancy_id)
    if row.state != State.OPEN:
        raise Refusal(f"This discrepancy has been {row.state} in the meantime.")
    return row


def _log(row: Discrepancy, action: str, what: str, actor: str, now: datetime, **states: Any) -> None:
    audit.record(f"discrepancy.{action}", f"{what}: {row.title}", target=row, actor=actor, now=now, **states)
