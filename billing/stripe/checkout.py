"""Stripe Checkout: opening a session, and acting on it once the customer has finished.

What a session is for is its *purpose*. An app registers one with what to do on completion, then opens sessions with it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import stripe
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import URLValidator
from django.urls import reverse

from billing import jobs
from billing.models import Account, Checkout
from billing.stripe.gateway import OUR_ID, Gateway, refusals, seconds, stripe_job
from core import audit, work
from core.errors import BadField, Refusal
from core.models import Merchant

EVENTS = ["checkout.session.completed", "checkout.session.expired", "checkout.session.async_payment_succeeded"]
SAVE_CARD = "save_card"
LIFE = timedelta(hours=23)  # Stripe allows 24, by its own clock
SHORTEST_WAIT, LONGEST_WAIT = timedelta(minutes=5), timedelta(hours=6)


class StripeUnavailable(Refusal):
    """Nothing came of the request, and it can be made again."""


@dataclass(frozen=True)
class Purpose:
    on_complete: Callable[[Gateway, Checkout, Any, datetime], None]
    thanks: str


PURPOSES: dict[str, Purpose] = {}


def register(purpose: str, on_complete: Callable[[Gateway, Checkout, Any, datetime], None], thanks: str) -> None:
    """``on_complete(gateway, row, session, now)`` runs outside any transaction, and again if its worker dies."""
    PURPOSES[purpose] = Purpose(on_complete, thanks)


def open_session(
    merchant: Merchant,
    purpose: str,
    params: dict[str, Any],
    *,
    now: datetime,
    account: Account | None = None,
    details: dict[str, Any] | None = None,
    return_url: str = "",
    expires_at: datetime | None = None,
) -> Checkout:
    """Create a session with Stripe's ``params``, and return the row that holds its address.

    The caller waits for that address, so this calls Stripe at once and must not be inside a transaction. If the reply
    is lost nobody has the address, so the session can only expire unused.
    """
    try:
        if return_url:
            URLValidator(["http", "https"])(return_url)
    except ValidationError:
        raise BadField("return_url", "must be a whole http or https address") from None
    row = Checkout.objects.create(
        merchant=merchant,
        account=account,
        purpose=purpose,
        details=details or {},
        created_at=now,
        expires_at=expires_at or now + LIFE,
    )
    back = return_url or settings.PUBLIC_URL + reverse("checkout_done", args=[row.uuid])
    request = {
        "success_url": back,
        **({"cancel_url": return_url} if return_url else {}),
        **params,
        "expires_at": seconds(row.expires_at),
        "metadata": {**params.get("metadata", {}), OUR_ID: str(row.uuid)},
    }
    try:
        with refusals():
            session = Gateway(merchant).api.checkout.sessions.create(request, {"idempotency_key": str(row.uuid)})
    except stripe.StripeError as error:
        raise StripeUnavailable("Stripe cannot be reached just now. Try again shortly.") from error
    row.stripe_id, row.url = session.id, session.url
    row.save(update_fields=["stripe_id", "url"])
    work.enqueue(follow, row, at=now + SHORTEST_WAIT, checkout_id=row.pk)  # in case no webhook comes
    return row


def open_for_account(
    account: Account, purpose: str, params: dict[str, Any], *, actor: str, now: datetime, **options: Any
) -> Checkout:
    """It takes cards only: a customer who is held at a limit cannot wait days for a bank debit."""
    if account.stripe_customer_deleted:
        raise Refusal(f"The Stripe customer of {account} was deleted. Give the account another.")
    if not account.stripe_customer_id:
        raise StripeUnavailable(f"{account} has no customer in Stripe yet. Try again shortly.")
    params = {"customer": account.stripe_customer_id, "payment_method_types": ["card"], **params}
    row = open_session(account.merchant, purpose, params, account=account, now=now, **options)
    summary = f"Made a Checkout link to {purpose.replace('_', ' ')}"
    audit.record("checkout.opened", summary, target=row, actor=actor, now=now)
    return row


def open_card_setup(*, account: Account, actor: str, now: datetime, return_url: str = "") -> Checkout:
    """A page on which the customer saves a card, which becomes its default payment method."""
    return open_for_account(account, SAVE_CARD, {"mode": "setup"}, return_url=return_url, actor=actor, now=now)


def keep_card(gateway: Gateway, row: Checkout, session: Any, now: datetime) -> None:
    """Checkout attaches the card, but does not make it the one that invoices are charged to."""
    assert row.account
    method = gateway.api.setup_intents.retrieve(session.setup_intent).payment_method
    gateway.api.customers.update(session.customer, {"invoice_settings": {"default_payment_method": method}})
    jobs.sync_account(row.account)


def on_event(merchant_id: int, session_id: str) -> None:
    for row in Checkout.objects.filter(merchant_id=merchant_id, stripe_id=session_id, status=Checkout.Status.OPEN):
        work.enqueue(follow, row, checkout_id=row.pk)


@stripe_job("billing.follow_checkout", "See whether a Checkout has been completed")
def follow(*, checkout_id: int, now: datetime) -> None:
    row = Checkout.objects.select_related("merchant", "account").get(pk=checkout_id)
    if row.status != Checkout.Status.OPEN:
        return
    gateway = Gateway(row.merchant)
    session = gateway.api.checkout.sessions.retrieve(row.stripe_id)
    if session.status == "complete" and session.payment_status != "unpaid":
        PURPOSES[row.purpose].on_complete(gateway, row, session, now)
    elif session.status != "expired":
        raise work.Later(now + min(max(now - row.created_at, SHORTEST_WAIT), LONGEST_WAIT))
    row.status = session.status
    row.save(update_fields=["status"])
