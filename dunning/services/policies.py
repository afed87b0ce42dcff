"""Changing who writes, and the steps."""

import uuid
from dataclasses import asdict
from datetime import datetime
from typing import Any

from django.db import transaction

from core import audit
from core.errors import Refusal, check_fields
from dunning import steps
from dunning.models import Policy
from dunning.services import cases
from invoices.models import Invoice

EDITABLE = ("writer", "send_hour", "offers_ach", "stripe_reminders", "stripe_failure_emails")


@transaction.atomic
def update_policy(*, merchant_id: int, actor: str, now: datetime, **choices: Any) -> None:
    if unknown := choices.keys() - set(EDITABLE):
        raise TypeError(f"Not choices of a reminder policy: {sorted(unknown)}")
    _save(_lock(merchant_id), choices, "Changed the reminder policy", actor, now)


@transaction.atomic
def save_step(
    *, merchant_id: int, kind: str, key: str = "", days: int, subject: str, body: str, actor: str, now: datetime
) -> steps.Step:
    """Add a step, or with ``key`` change one."""
    policy = _lock(merchant_id)
    step = steps.Step(key or uuid.uuid4().hex, days, subject, body)
    steps.check(step, kind)
    others = _without(policy, kind, key) if key else policy.steps_of(kind)
    summary = f"{'Changed' if key else 'Added'} the step “{steps.label(kind, days)}”"
    _save_sequence(policy, kind, [*others, step], summary, actor, now)
    return step


@transaction.atomic
def remove_step(*, merchant_id: int, kind: str, key: str, actor: str, now: datetime) -> None:
    policy = _lock(merchant_id)
    others = _without(policy, kind, key)
    (step,) = set(policy.steps_of(kind)) - set(others)
    _save_sequence(policy, kind, others, f"Removed the step “{steps.label(kind, step.days)}”", actor, now)


def _lock(merchant_id: int) -> Policy:
    return Policy.objects.select_for_update().get_or_create(merchant_id=merchant_id)[0]


def _without(policy: Policy, kind: str, key: str) -> list[steps.Step]:
    if key not in {step.key for step in policy.steps_of(kind)}:
        raise Refusal("That step has been removed in the meantime.")
    return [step for step in policy.steps_of(kind) if step.key != key]


def _save_sequence(
    policy: Policy, kind: str, sequence: list[steps.Step], summary: str, actor: str, now: datetime
) -> None:
    steps.check_sequence(sequence)
    stored = [asdict(step) for step in sorted(sequence, key=lambda step: step.days)]
    _save(policy, {"sequences": policy.sequences | {kind: stored}}, summary, actor, now)


def _save(policy: Policy, values: dict[str, Any], summary: str, actor: str, now: datetime) -> None:
    before, after = audit.apply_changes(policy, values)
    if after:
        check_fields(policy)
        policy.save()
        audit.record("reminders.changed", summary, target=policy, actor=actor, now=now, before=before, after=after)
        cases.look_again_at(Invoice.objects.filter(merchant_id=policy.merchant_id))
