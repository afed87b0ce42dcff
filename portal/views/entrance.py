"""Asking for a link, using it, choosing an account and signing out."""

from contextlib import suppress
from ipaddress import ip_address

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.views.decorators.cache import cache_control, never_cache
from django.views.decorators.http import require_POST, require_safe

from core import clock
from core.models import Merchant
from portal.forms import SignInForm, problem_of
from portal.selectors import access
from portal.services import sign_in
from portal.views.base import MERCHANT_COOKIE, SESSION_COOKIE, last_merchant, not_found, page, sign_in_url, visit_of

YEAR_SECONDS = 365 * 24 * 3600


@never_cache
def home(request: HttpRequest, slug: str = "") -> HttpResponse:
    merchant = Merchant.objects.filter(slug=slug).first() if slug else Merchant.default()
    if merchant is None:
        return not_found(request)
    if request.method == "POST":
        return _ask(request, merchant)
    visit = visit_of(request, clock.now())
    accounts = list(access.accounts_of(visit)) if visit and visit.merchant == merchant else []
    if len(accounts) == 1:
        return redirect("portal:overview", accounts[0].uuid)
    if accounts:
        return page(request, "accounts", merchant, visit=visit, accounts=accounts)
    return page(request, "sign_in", merchant)


def _ask(request: HttpRequest, merchant: Merchant) -> HttpResponse:
    form = SignInForm(request.POST)
    if not form.is_valid():
        return page(request, "sign_in", merchant, 400, problem=problem_of(form), email=request.POST.get("email", ""))
    email = form.cleaned_data["email"]
    try:
        sign_in.ask_for_link(merchant=merchant, email=email, client=_client(request), now=clock.now())
    except sign_in.TooManyLinks as refusal:
        return page(request, "sign_in", merchant, 429, problem=str(refusal), email=email)
    return page(request, "sent", merchant, email=email, minutes=sign_in.MAILED_MINUTES)


def _client(request: HttpRequest) -> str:
    """A peer on a private network is taken for our own proxy, which puts its caller last in X-Forwarded-For."""
    peer = request.META.get("REMOTE_ADDR", "")
    with suppress(ValueError):
        if ip_address(peer).is_private:
            return str(ip_address(request.headers.get("X-Forwarded-For", "").rpartition(",")[2].strip()))[:200]
    return peer


@never_cache
def enter(request: HttpRequest, secret: str) -> HttpResponse:
    """Mail scanners open every link, so a GET only shows a button."""
    now = clock.now()
    visit = access.unused_links(secret, now).first()
    if visit and access.accounts_of(visit).exists():
        if request.method != "POST":
            return page(request, "enter", visit.merchant)
        if session_secret := sign_in.enter(link_secret=secret, now=now):
            response = redirect(sign_in_url(visit.merchant))
            _set_cookie(response, SESSION_COOKIE, session_secret, None)
            _set_cookie(response, MERCHANT_COOKIE, visit.merchant.slug, YEAR_SECONDS)
            return response
    merchant = access.merchant_of_link(secret) or last_merchant(request)
    text = "A sign-in link works once, and only for a short time."
    return page(
        request, "notice", merchant, 410, heading="This link no longer works", text=text, onward="Get a new link"
    )


def _set_cookie(response: HttpResponse, name: str, value: str, seconds: int | None) -> None:
    path, secure = reverse("portal:home"), settings.SESSION_COOKIE_SECURE
    response.set_cookie(name, value, max_age=seconds, path=path, secure=secure, httponly=True, samesite="Lax")


@require_POST
def sign_out(request: HttpRequest) -> HttpResponse:
    sign_in.leave(session_secret=request.COOKIES.get(SESSION_COOKIE, ""), now=clock.now())
    response = redirect(sign_in_url(last_merchant(request)))
    response.delete_cookie(SESSION_COOKIE, path=reverse("portal:home"))
    return response


@require_safe
@cache_control(max_age=300)
def logo(request: HttpRequest, slug: str) -> HttpResponse:
    merchant = get_object_or_404(Merchant.objects.exclude(logo=b""), slug=slug)
    return HttpResponse(bytes(merchant.logo), content_type="image/png")
