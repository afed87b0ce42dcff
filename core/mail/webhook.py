"""Mailgun's tracking webhook."""

from contextlib import suppress
from datetime import timedelta

from anymail.exceptions import AnymailWebhookValidationFailure
from anymail.signals import AnymailTrackingEvent, EventType
from anymail.webhooks.mailgun import MailgunTrackingWebhookView
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST

from core import bodies, clock
from core.mail import tracking
from core.mail.headers import one_line
from core.models import EmailRecipient

# Mailgun retries for eight hours.
OLDEST = timedelta(hours=9)

_STATUSES = {
    EventType.QUEUED: EmailRecipient.Status.ACCEPTED,
    EventType.DEFERRED: EmailRecipient.Status.DEFERRED,
    EventType.DELIVERED: EmailRecipient.Status.DELIVERED,
    EventType.COMPLAINED: EmailRecipient.Status.COMPLAINED,
    EventType.BOUNCED: EmailRecipient.Status.BOUNCED,
    EventType.REJECTED: EmailRecipient.Status.BOUNCED,
}


@csrf_exempt
@require_POST
@bodies.webhook
def mailgun_webhook(request: HttpRequest) -> HttpResponse:
    """Mailgun signs only a timestamp and a token, not the event. So a signature expires, and counts once."""
    if not settings.MAILGUN_WEBHOOK_SIGNING_KEY:
        return _answer(403, "MAILGUN_WEBHOOK_SIGNING_KEY is not set.")
    if request.content_type != "application/json":
        return _answer(406, "Only JSON webhooks are taken.")
    now = clock.now()
    try:
        (event,) = _verified(request).parse_events(request)
        age = now.timestamp() - int(event.esp_event["signature"]["timestamp"])
        token, message_id, address, detail = _texts(event)
    except AnymailWebhookValidationFailure:
        return _answer(400, "The signature or the password is wrong.")
    except (AttributeError, KeyError, OSError, OverflowError, TypeError, ValueError):
        return _answer(406, "This is not a Mailgun tracking event.")
    if abs(age) > OLDEST.total_seconds():
        return _answer(406, "The signature has expired.")
    name = _STATUSES.get(event.event_type, event.event_type)
    at = event.timestamp or now
    tracking.record(message_id=message_id, address=address, event=name, detail=detail, at=at, token=token, now=now)
    return _answer(200, "ok")


def _verified(request: HttpRequest) -> MailgunTrackingWebhookView:
    """Any of the keys and passwords will do, so that a new one can be put beside the old."""
    passwords = settings.MAILGUN_WEBHOOK_SECRET.split()
    for key in settings.MAILGUN_WEBHOOK_SIGNING_KEY.split():
        view = MailgunTrackingWebhookView(webhook_signing_key=key, webhook_secret=passwords)
        with suppress(AnymailWebhookValidationFailure):
            view.run_validators(request)
            return view
    raise AnymailWebhookValidationFailure


def _texts(event: AnymailTrackingEvent) -> tuple[str, str, str, str]:
    reason = event.description or event.mta_response or event.esp_event["event-data"].get("reason") or ""
    return (
        one_line(event.event_id, 200),
        one_line(event.message_id or "", 400).strip("<>"),
        one_line(event.recipient or "", 400),
        one_line(reason, 1000),
    )


def _answer(status: int, text: str) -> HttpResponse:
    """Mailgun gives up on a 406, and tries again after any other refusal."""
    return HttpResponse(text, status=status, content_type="text/plain")
