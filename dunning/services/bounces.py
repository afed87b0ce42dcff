"""A hard bounce, as a task for a person."""

from datetime import datetime

from django.db import transaction

from core import alerts, audit
from core.alerts.watchers import bounce_key
from core.errors import Refusal
from core.mail.headers import identity
from core.models import EmailRecipient
from dunning.models import BounceTask
from dunning.services import cases
from invoices.models import Invoice


def open_task(recipient: EmailRecipient, now: datetime) -> None:
    email = recipient.email
    if email.account_pk is None:
        return
    BounceTask.objects.get_or_create(
        account_id=email.account_pk,
        address=identity(recipient.address),
        closed_at=None,
        defaults={"merchant_id": email.merchant_id, "email": email, "cause": recipient.detail, "opened_at": now},
    )
    cases.look_again_at(Invoice.objects.filter(account_id=email.account_pk))


@transaction.atomic
def close_task(*, task_id: int, resolution: str, actor: str, now: datetime) -> None:
    task = BounceTask.objects.select_for_update().get(pk=task_id)
    if task.closed_at:
        raise Refusal(f"That task has been closed by {task.closed_by} in the meantime.")
    task.closed_at, task.closed_by, task.resolution = now, actor[:200], resolution[:300]
    task.save()
    audit.record("bounce.closed", f"Closed the task “{task}”: {resolution}", target=task, actor=actor, now=now)
    alerts.resolve(merchant_id=task.merchant_id, key=bounce_key(task.account_id, task.address), now=now)
    cases.look_again_at(Invoice.objects.filter(account_id=task.account_id))
