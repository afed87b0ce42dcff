"""The seller's way into Stripe's onboarding, and back."""

import logging
from datetime import timedelta

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from billing.models import Onboarding
from billing.stripe.connect import following, invitations
from core import clock
from core.errors import Refusal
from core.models import Merchant

log = logging.getLogger(__name__)

BETWEEN_READS = timedelta(seconds=30)


@require_safe
@never_cache
def start(request: HttpRequest, token: str) -> HttpResponse:
    """Also where Stripe sends a seller whose link of its own has expired or been used."""
    row = invitations.find(token, clock.now())
    if row is None or not invitations.is_wanted(row):
        return come_back(request, token)
    try:
        return redirect(invitations.stripe_address(row, token))
    except Refusal as refusal:
        log.warning("No onboarding page for %s: %s", row.merchant, refusal)
        following.ask(row.merchant)
        return _page(request, row, "Stripe's page cannot be opened", "Please try this link again shortly.", status=503)


@require_safe
@never_cache
def come_back(request: HttpRequest, token: str) -> HttpResponse:
    """Stripe sends the seller here whether or not they finished, so coming here is only a hint."""
    row = invitations.find(token, clock.now())
    if row is None:
        return _page(request, None, "This link has expired", "Ask whoever sent it for a new one.", status=410)
    hold = row.merchant.hold
    again = reverse("connect_start", args=[token]) if invitations.is_wanted(row) else ""
    if hold is None:
        return _page(request, row, "You are ready to bill", "Stripe has enabled payments for you.", again=again)
    # The page reloads itself, and one that is left open must not use up Stripe's allowance of reads.
    following.ask(row.merchant, at=row.read_at and row.read_at + BETWEEN_READS)
    if row.read_at is None:
        return _page(request, row, "One moment", "We are asking Stripe how it went.", is_waiting=True)
    if hold == Merchant.Hold.DISCONNECTED:
        return _page(request, row, "Your Stripe account is disconnected", "Ask whoever sent this link for help.")
    if again:
        text = "Stripe needs more details before you can take payments."
        return _page(request, row, "Not finished yet", text, again=again, is_waiting=True)
    text = "Billing begins by itself once Stripe has enabled payments. You can close this page."
    return _page(request, row, "Stripe is checking your details", text)


def _page(
    request: HttpRequest, row: Onboarding | None, heading: str, text: str, status: int = 200, **more: object
) -> HttpResponse:
    context = {"merchant": row and row.merchant, "heading": heading, "text": text, **more}
    return render(request, "billing/onboarding.html", context, status=status)
