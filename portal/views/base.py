"""What every page shares: the merchant's look, the session, and the one door to an account."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from typing import Any
from uuid import UUID

from django.conf import settings
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache

from billing.models import Account
from billing.selectors.accounts import with_terms
from core import clock
from core.colours import palette
from core.models import Merchant
from core.periods import Period
from portal.models import Visit
from portal.selectors import access

SESSION_COOKIE = "portal_session"
MERCHANT_COOKIE = "portal_merchant"  # outlives the session, so that an old bookmark leads to the right sign-in page
CONTENT_POLICY = "default-src 'none'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


def page(request: HttpRequest, name: str, merchant: Merchant, status: int = 200, **context: Any) -> HttpResponse:
    look = {"merchant": merchant, "colours": palette(merchant.brand_colour), "is_sandbox": settings.SANDBOX}
    response = render(
        request, f"portal/{name}.html", look | {"sign_in_url": sign_in_url(merchant)} | context, status=status
    )
    response["Content-Security-Policy"] = CONTENT_POLICY
    return response


def sign_in_url(merchant: Merchant) -> str:
    return reverse("portal:home") if merchant.is_default else reverse("portal:sign_in", args=[merchant.slug])


def last_merchant(request: HttpRequest) -> Merchant:
    slug = request.COOKIES.get(MERCHANT_COOKIE, "").replace("\0", "")
    return Merchant.objects.filter(slug=slug).first() or Merchant.default()


def visit_of(request: HttpRequest, now: datetime) -> Visit | None:
    secret = request.COOKIES.get(SESSION_COOKIE)
    return access.session(secret, now) if secret else None


@never_cache
def not_found(request: HttpRequest) -> HttpResponse:
    text = "This page does not exist, or belongs to an account that you are not signed in to."
    return page(
        request, "notice", last_merchant(request), 404, heading="Page not found", text=text, onward="Go to billing"
    )


@dataclass(frozen=True)
class Customer:
    """A request that has been let into one account."""

    request: HttpRequest
    visit: Visit
    account: Account
    now: datetime

    @property
    def month(self) -> Period:
        return self.account.merchant.period_at(self.now)

    @property
    def by(self) -> dict[str, Any]:
        return {"actor": self.visit.actor, "now": self.now}

    def url(self, name: str) -> str:
        return reverse(f"portal:{name}", args=[self.account.uuid])

    def page(self, name: str, status: int = 200, **context: Any) -> HttpResponse:
        shared = {"visit": self.visit, "account": self.account, "now": self.now, "month": self.month, "here": name}
        has_several = access.accounts_of(self.visit).count() > 1
        return page(self.request, name, self.account.merchant, status, has_several=has_several, **shared, **context)


def account_view(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """The view gets a ``Customer`` in place of the request, and reaches every row through its account."""

    @never_cache
    @wraps(view)
    def guarded(request: HttpRequest, account: UUID, **path: Any) -> HttpResponse:
        now = clock.now()
        if (visit := visit_of(request, now)) is None:
            return redirect(sign_in_url(last_merchant(request)))
        if (row := with_terms(access.accounts_of(visit)).filter(uuid=account).first()) is None:
            return not_found(request)
        try:
            return view(Customer(request, visit, row, now), **path)
        except Http404:
            return not_found(request)

    return guarded
