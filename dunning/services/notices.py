"""Queueing a step's email, and the last check before it goes."""

from contextlib import suppress
from datetime import datetime

from django.db import transaction

from core import audit, mail
from core.errors import Refusal
from core.models import Email
from dunning.models import Notice
from dunning.selectors import letters
from dunning.selectors.outlook import Outlook
from dunning.services import cases
from invoices.models import Invoice
from invoices.services import delivery, reading
from invoices.services.requests import lock_invoice


def write(outlook: Outlook) -> None:
    """Queue the step that is due. The invoice is locked, and its PDF is stored."""
    invoice, step = outlook.invoice, outlook.step_due
    assert step
    wording = letters.compose(invoice, step, outlook.now)
    withdrawn = invoice.notices.filter(step=step.key, is_withdrawn=True).first()
    drafts = withdrawn.drafts + 1 if withdrawn else 1
    email = mail.queue(
        about=invoice,
        key=f"{outlook.kind}:{invoice.uuid}:{step.key}:{drafts}",
        kind=outlook.kind,
        to=outlook.recipients,
        subject=wording.subject,
        text=wording.text,
        html=wording.html,
        attachments=[delivery.attachment(invoice)],
        now=outlook.now,
    )
    facts = {
        "email": email,
        "days": step.days,
        "amount_minor": invoice.amount_remaining_minor,
        "written_on": outlook.today,
        "fingerprint": wording.fingerprint(outlook.recipients, outlook.today),
        "drafts": drafts,
        "is_withdrawn": False,
    }
    if withdrawn:
        Notice.objects.filter(pk=withdrawn.pk).update(**facts)
    else:
        invoice.notices.create(merchant_id=invoice.merchant_id, step=step.key, **facts)


def reason_not_to_send(email: Email, now: datetime) -> str | None:
    """An email goes only if, with Stripe's present word on the invoice, we would write the very same one now."""
    reading.refresh_now(Invoice.objects.select_related("merchant").get(pk=email.about_id))
    with transaction.atomic():
        invoice = lock_invoice(email.about_id)
        notice = invoice.notices.filter(email=email).first()
        if notice is None:
            return "A newer email has taken its place."
        reason = _objection(Outlook(invoice, now, without=notice), notice)
        if reason:
            # The step is free for a fresh email only once this one is cancelled. If another worker has claimed it in
            # the meantime, cancelling is refused and the step stays used.
            with suppress(Refusal):
                mail.cancel(email.pk, reason, audit.SYSTEM, now)
                Notice.objects.filter(pk=notice.pk).update(is_withdrawn=True)
                cases.look_again(invoice)
        return reason


def _objection(outlook: Outlook, notice: Notice) -> str | None:
    if not outlook.is_owed:
        return f"The invoice is {outlook.invoice.status}"
    if outlook.hold:
        return f"The case is on hold: {outlook.hold.label.lower()}"
    step = outlook.step_due
    if step is None or step.key != notice.step:
        return "This step is no longer the one to send"
    if outlook.invoice.amount_remaining_minor != notice.amount_minor:
        return "The amount owed has changed, so it is written again"
    wording = letters.compose(outlook.invoice, step, outlook.now)
    if wording.fingerprint(outlook.recipients, outlook.today) != notice.fingerprint:
        return "Its dates, wording or recipients have changed, so it is written again"
    return None
