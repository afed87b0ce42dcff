"""Suspending an account's access, and resuming it. Neither touches its subscription or its invoices."""

from datetime import datetime

from django.db import transaction

from billing.services.terms import lock_account
from core import audit
from core.errors import check_fields
from metering.models import Suspension
from metering.selectors.access import suspension_of


@transaction.atomic
def suspend(*, account_id: int, reason: str, actor: str, now: datetime) -> Suspension:
    """While a suspension stands, another changes nothing."""
    account = lock_account(account_id)
    row = Suspension(
        merchant_id=account.merchant_id,
        account=account,
        reason=reason.strip(),
        suspended_by=actor[:200],
        suspended_at=now,
    )
    check_fields(row)
    if earlier := suspension_of(account):
        return earlier
    row.save()
    audit.record("account.suspended", f"Suspended: {row.reason}", target=account, actor=actor, now=now)
    return row


@transaction.atomic
def lift(*, account_id: int, actor: str, now: datetime) -> None:
    """With no suspension standing, this changes nothing."""
    account = lock_account(account_id)
    if row := suspension_of(account):
        row.lifted_at = now
        row.save(update_fields=["lifted_at"])
        audit.record("account.suspension_lifted", "Resumed its access", target=account, actor=actor, now=now)
