"""What became of an email after the provider took it, recipient by recipient."""

from datetime import datetime

from django.db import transaction

from core.hooks import Hook
from core.mail.headers import identity
from core.mail.states import mark_sent
from core.models import Email, EmailEvent, EmailRecipient

Status = EmailRecipient.Status

# Called with the recipient and the time, once, when mail to a customer fails for good. Not for the BCC or for staff.
bounced: Hook[[EmailRecipient, datetime], None] = Hook()


@transaction.atomic
def record(*, message_id: str, address: str, event: str, detail: str, at: datetime, token: str, now: datetime) -> None:
    """Take in one event. Repeats and any order give the same end state. With no ``address`` it is about everyone."""
    email = Email.objects.select_for_update().filter(message_id=message_id).first()
    if email is None or EmailEvent.objects.filter(token=token).exists():
        return  # other senders share the domain's webhooks
    recipients = [row for row in email.recipients.all() if not address or identity(row.address) == identity(address)]
    mark_sent(email.pk, now=now, detail="Confirmed by Mailgun's webhook.")
    news = {"email": email, "recipient": recipients[0] if len(recipients) == 1 else None, "event": event, "at": at}
    if EmailEvent.objects.filter(**news).exclude(token="").exists():
        return  # the same news under a new signature
    EmailEvent.objects.create(merchant_id=email.merchant_id, detail=detail, token=token, **news)
    if event in Status.values:
        for recipient in recipients:
            recipient.refresh_from_db()
            _advance(recipient, event, detail, at, now)


def _advance(recipient: EmailRecipient, status: str, detail: str, at: datetime, now: datetime) -> None:
    rank, before = Status.values.index, recipient.status
    if (rank(status), at, detail) <= (rank(before), recipient.status_at or at, recipient.detail):
        return
    recipient.status, recipient.detail, recipient.status_at = status, detail, at
    recipient.save(update_fields=["status", "detail", "status_at"])
    is_customer = recipient.role == EmailRecipient.Role.TO and recipient.email.audience == Email.Audience.CUSTOMER
    if is_customer and status == Status.BOUNCED and before != Status.BOUNCED:
        bounced(recipient, now)
