"""Mail that may have gone out after the backup. It is looked up or shown to a person, never resent."""

from datetime import datetime, timedelta

from django.db.models import Min, QuerySet

from core.alerts.senders import EMAIL_KIND as ALERT_KIND
from core.mail.states import UNSENT, move
from core.models import Email
from dunning import steps
from dunning.models import Notice
from invoices.models import CreditNote, Invoice, Payment
from invoices.services import delivery, notices
from operations.models import Restore
from portal.services.sign_in import EMAIL_KIND as SIGN_IN_KIND

DETAIL = "It may have gone out after the backup was taken, under another id. Look for its recipient and subject."
# Mail that has no date of its own, such as a digest or a warning of a limit, has been written again by now.
CAUGHT_UP = timedelta(days=1)
_NEWS = {
    delivery.EMAIL_KIND: (Invoice, "issued_at"),
    notices.RECEIPT_KIND: (Payment, "paid_at"),
    notices.CREDIT_NOTE_KIND: (CreditNote, "issued_at"),
}


def in_doubt() -> QuerySet[Email]:
    return Email.objects.filter(state=Email.State.UNKNOWN, detail=DETAIL)


def consider(email: Email, restore: Restore, now: datetime) -> None:
    if email.state not in UNSENT or email.kind in (ALERT_KIND, SIGN_IN_KIND):
        return
    has_been_decided = email.events.filter(detail=DETAIL, at__gte=restore.resumed_at).exists()
    if not has_been_decided and _could_have_gone(email, restore):
        move(email, Email.State.UNKNOWN, only_from=UNSENT, now=now, detail=DETAIL, provider="")


def _could_have_gone(email: Email, restore: Restore) -> bool:
    assert restore.resumed_at
    if email.queued_at <= restore.taken_at:
        return True
    if ":again:" in email.key:  # a copy that somebody has asked for since
        return False
    if email.kind in _NEWS:
        model, field = _NEWS[email.kind]
        return model._default_manager.filter(pk=email.about_id, **{f"{field}__lte": restore.stopped_at}).exists()
    if notice := Notice.objects.filter(email=email).select_related("invoice").first():
        invoice = notice.invoice
        counted_from = invoice.due_at or invoice.issued_at
        if email.kind == steps.FAILED_PAYMENT:
            counted_from = invoice.payments.aggregate(at=Min("failed_at"))["at"] or invoice.issued_at
        # Steps go by the local day, which may begin up to a day before the same hour.
        earliest = max(invoice.issued_at, counted_from + timedelta(days=notice.days - 1))
        return earliest <= restore.stopped_at
    return email.queued_at <= restore.resumed_at + CAUGHT_UP
