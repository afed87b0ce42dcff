"""Email that is sent at most once and never dropped silently.

Use it like this::

    text, html = mail.render("mail/invoice", {"invoice": invoice}, merchant)
    mail.queue(about=invoice, key=f"invoice:{invoice.pk}", kind="invoice", to=[...], subject=..., text=text, html=html,
               attachments=[mail.Attachment("INV-1.pdf", stored.name, stored.sha256)], now=now)
"""

from core.mail.checks import check, send_trial
from core.mail.files import as_eml
from core.mail.message import Attachment
from core.mail.rendering import render
from core.mail.sending import SECRET, fill_secret, guard
from core.mail.services import cancel, queue, resolve_unknown, send_again
from core.mail.tracking import bounced

__all__ = [
    "SECRET",
    "Attachment",
    "as_eml",
    "bounced",
    "cancel",
    "check",
    "fill_secret",
    "guard",
    "queue",
    "render",
    "resolve_unknown",
    "send_again",
    "send_trial",
]
