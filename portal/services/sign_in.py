"""Sign-in links, and the sessions that they open."""

import secrets
import uuid
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.urls import reverse
from django.utils.crypto import salted_hmac

from billing.models import Account
from core import audit, mail, work
from core.errors import Refusal
from core.models import Email, Merchant
from portal.models import Visit
from portal.selectors import access

EMAIL_KIND = "sign_in"
MAILED_MINUTES = 30
DIRECT_LIFE = timedelta(minutes=5)
SESSION_LIFE = timedelta(hours=2)
KEPT_FOR = timedelta(days=1)
HOURLY_PER_ADDRESS, HOURLY_PER_CLIENT = 5, 30


class TooManyLinks(Refusal):
    pass


def _secret(visit_uuid: uuid.UUID | str) -> str:
    """Derived from the server's key, so that a worker can mail it though the database never holds it."""
    return salted_hmac("portal.link", str(visit_uuid), algorithm="sha256").hexdigest()


def _url(secret: str) -> str:
    return settings.PUBLIC_URL + reverse("portal:enter", args=[secret])


def _new_visit(life: timedelta, now: datetime, **fields: Any) -> Visit:
    Visit.objects.filter(created_at__lt=now - KEPT_FOR).delete()
    visit = Visit(created_at=now, expires_at=now + life, **fields)
    visit.link_digest = access.digest_of(_secret(visit.uuid))
    visit.save()
    return visit


@transaction.atomic
def make_link(*, account: Account, actor: str, now: datetime) -> tuple[str, datetime]:
    """A link into one account, and when it lapses."""
    visit = _new_visit(DIRECT_LIFE, now, merchant_id=account.merchant_id, account=account, asked_by=actor[:200])
    audit.record("portal.link_made", "Made a sign-in link to the portal", target=account, actor=actor, now=now)
    return _url(_secret(visit.uuid)), visit.expires_at


@transaction.atomic
def ask_for_link(*, merchant: Merchant, email: str, client: str, now: datetime) -> None:
    """Only the job looks the address up, so neither the answer nor the time it takes tells who is a customer."""
    email, recent = email.lower(), Visit.objects.filter(created_at__gt=now - timedelta(hours=1))
    if (
        recent.filter(merchant=merchant, email=email).count() >= HOURLY_PER_ADDRESS
        or recent.filter(asked_by=client).count() >= HOURLY_PER_CLIENT
    ):
        raise TooManyLinks("Too many links have been asked for. Use the latest one, or try again in an hour.")
    visit = _new_visit(timedelta(minutes=MAILED_MINUTES), now, merchant=merchant, email=email, asked_by=client)
    work.enqueue(mail_link, merchant, visit_id=visit.pk)


@work.job("portal.mail_link", "Email a sign-in link, if the address is a contact's")
def mail_link(*, visit_id: int, now: datetime) -> None:
    visit = Visit.objects.filter(pk=visit_id, expires_at__gt=now).first()
    if visit is None or (account := access.accounts_of(visit).first()) is None:
        return
    context = {"action_url": _url(mail.SECRET), "action_label": "Sign in", "minutes": MAILED_MINUTES}
    text, html = mail.render("mail/sign_in", context, visit.merchant)
    mail.queue(
        about=account,
        key=f"{EMAIL_KIND}:{visit.uuid}",
        kind=EMAIL_KIND,
        to=visit.email,
        subject=f"Sign in to {visit.merchant.name} billing",
        text=text,
        html=html,
        bcc=False,
        now=now,
    )


def secret_for(email: Email) -> str:
    return _secret(email.key.removeprefix(f"{EMAIL_KIND}:"))


def reason_not_to_send(email: Email, now: datetime) -> str | None:
    """The link is made with today's ``SECRET_KEY``, which may not be the one that it was asked for under."""
    visit = Visit.objects.filter(uuid=email.key.removeprefix(f"{EMAIL_KIND}:"), session_digest="")
    visit.update(link_digest=access.digest_of(secret_for(email)))
    return None if access.unused_links(secret_for(email), now).exists() else "Its link has lapsed."


@transaction.atomic
def enter(*, link_secret: str, now: datetime) -> str | None:
    """Spend a link, and return the new session's secret. Of two requests at once, one updates the row."""
    secret = secrets.token_urlsafe(32)
    opened = {"session_digest": access.digest_of(secret), "expires_at": now + SESSION_LIFE}
    if not access.unused_links(link_secret, now).update(**opened):
        return None
    visit = Visit.objects.get(session_digest=opened["session_digest"])
    for account in access.accounts_of(visit):
        audit.record("portal.signed_in", "Signed in to the portal", target=account, actor=visit.actor, now=now)
    return secret


def leave(*, session_secret: str, now: datetime) -> None:
    Visit.objects.filter(session_digest=access.digest_of(session_secret)).update(expires_at=now)
