"""The alerts that core raises itself: for stuck work, and for mail that bounced."""

from datetime import datetime
from typing import NamedTuple

from django.db.models import Q, QuerySet

from core import mail, work
from core.alerts import delivery, services
from core.alerts.senders import EMAIL_KIND
from core.mail.headers import identity
from core.mail.sending import send_email
from core.models import Alert, Email, EmailRecipient, Work
from core.work.registry import name_of


class _Group(NamedTuple):
    """Work that shares one alert."""

    key: str
    severity: str
    label: str
    rows: QuerySet[Work]


def register() -> None:
    work.gave_up.register("core.alerts", _work_gave_up)
    work.recovered.register("core.alerts", _work_recovered)
    mail.bounced.register("core.alerts", _mail_bounced)


def _group_of(row: Work) -> _Group:
    """A stuck delivery is reported one step lower than its channel, so no alert goes the way that is broken."""
    rows = Work.objects.filter(merchant_id=row.merchant_id)
    alert_emails = Email.objects.filter(merchant_id=row.merchant_id, kind=EMAIL_KIND).values("pk")
    by_email = Q(job=name_of(delivery.alert_by_email)) | Q(job=name_of(send_email), subject_id__in=alert_emails)
    if rows.filter(by_email, pk=row.pk).exists():
        label = work.label_of(name_of(delivery.alert_by_email))
        return _Group("stuck:alert-email", Alert.Severity.INFO, label, rows.filter(by_email))
    is_delivery = row.job in map(name_of, delivery.JOBS.values())
    severity = Alert.Severity.WARNING if is_delivery else Alert.Severity.ERROR
    return _Group(f"stuck:{row.job}", severity, work.label_of(row.job), rows.filter(job=row.job).exclude(by_email))


def _work_gave_up(row: Work, now: datetime) -> None:
    group = _group_of(row)
    services.raise_alert(
        about=row.merchant,
        key=group.key,
        severity=group.severity,
        title=f"Work is stuck: {group.label}",
        detail=f"Latest: {row.subject_label}\n{row.cause}",
        url="/admin/core/work/",
        now=now,
    )


def _work_recovered(row: Work, now: datetime) -> None:
    group = _group_of(row)
    # Locked first, so that of the last two rows to recover side by side, the second sees that the first has.
    if not services.lock_open(merchant_id=row.merchant_id, key=group.key):
        return
    # Work that is being retried keeps its cause. It holds the alert open, or each retry would page afresh.
    if not group.rows.exclude(pk=row.pk).exclude(cause="").exists():
        services.resolve(merchant_id=row.merchant_id, key=group.key, now=now)


def bounce_key(account_pk: int | None, address: str) -> str:
    return f"bounce:{account_pk or ''}:{identity(address)}"


def _mail_bounced(recipient: EmailRecipient, now: datetime) -> None:
    email = recipient.email
    services.raise_alert(
        about=email,
        key=bounce_key(email.account_pk, recipient.address),
        severity=Alert.Severity.WARNING,
        title=f"Mail to {recipient.address} bounced",
        detail=f"“{email.subject}” was not delivered. Correct the address, then send it again.\n{recipient.detail}",
        url=f"/admin/core/email/{email.pk}/change/",
        now=now,
    )
