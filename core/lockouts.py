"""Login throttling, on django-axes. Wrong passwords and wrong codes count together, by user name.

Browsers in which the user has signed in before have a count of their own, so a stranger cannot shut them out.
"""

from datetime import datetime, timedelta
from typing import Any

from axes.backends import AxesStandaloneBackend
from axes.handlers.proxy import AxesProxyHandler
from axes.models import AccessAttempt
from django.conf import settings
from django.contrib.auth.models import User
from django.contrib.auth.signals import user_login_failed
from django.db import transaction
from django.db.models import Sum
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.utils.crypto import constant_time_compare, salted_hmac

from core import audit, authenticators, clock, users

COOKIE, REMEMBERED_FOR = "known_browser", timedelta(days=365)
KNOWN = "\t"  # ends the name under which known browsers are counted. Nobody can type it, since the form strips it


class Backend(AxesStandaloneBackend):
    def authenticate(self, request: HttpRequest | None, *args: Any, **credentials: Any) -> None:
        if request is not None:  # a script that checks a password is nobody's attempt to sign in
            super().authenticate(request, *args, **credentials)


def counted_by(request: HttpRequest, credentials: Any) -> list[str]:
    """Not by address too: behind a proxy all share one, and whoever has many addresses would get many tries."""
    return ["username"]


def name_tried(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    name, shown = (credentials or {}).get("username") or "", request.COOKIES.get(COOKIE)
    user = User.objects.filter(username=name).first() if shown else None
    return name + KNOWN if user and constant_time_compare(shown or "", _mark_of(user)) else name


def _mark_of(user: User) -> str:
    """A new password or authenticator makes every browser a stranger's."""
    return salted_hmac(COOKIE, f"{user.password} {authenticators.of(user).stamp}", algorithm="sha256").hexdigest()


def remember_browser(response: HttpResponse, user: User) -> None:
    secure = settings.SESSION_COOKIE_SECURE
    response.set_cookie(COOKIE, _mark_of(user), REMEMBERED_FOR, secure=secure, httponly=True, samesite="Lax")


def is_locked(user: User, request: HttpRequest | None = None) -> bool:
    """In the browser that asks, or with no request in any."""
    names = [name_tried(request, {"username": user.username})] if request else _names_of(user)
    return any(_is_paused(name) for name in names)


def _names_of(user: User) -> list[str]:
    return [user.username, user.username + KNOWN]


def _is_paused(name: str) -> bool:
    recent = AccessAttempt.objects.filter(username=name, attempt_time__gte=timezone.now() - settings.AXES_COOLOFF_TIME)
    return recent.aggregate(failures=Sum("failures_since_start", default=0))["failures"] >= settings.AXES_FAILURE_LIMIT


def count_failure(request: HttpRequest, user: Any) -> None:
    user_login_failed.send(__name__, credentials={"username": user.get_username()}, request=request)


@transaction.atomic
def unlock(*, user: User, actor: str, now: datetime) -> None:
    if sum(AxesProxyHandler.reset_attempts(username=name) for name in _names_of(user)):
        users.record("unlocked", f"Cleared the failed sign-ins of {user}", user=user, actor=actor, now=now)


def refuse(request: HttpRequest, *context: Any) -> HttpResponse:
    """The same page whether or not there is such a user."""
    is_new = getattr(request, "axes_failures_since_start", None) == settings.AXES_FAILURE_LIMIT
    name = name_tried(request, getattr(request, "axes_credentials", None)).removesuffix(KNOWN)
    if is_new and (user := User.objects.filter(username=name).first()):
        summary = f"Locked {user} out after {settings.AXES_FAILURE_LIMIT} failed sign-ins"
        users.record("locked_out", summary, user=user, actor=audit.SYSTEM, now=clock.now())
    seconds = int(settings.AXES_COOLOFF_TIME.total_seconds())
    response = render(request, "admin/meterbook/locked.html", {"minutes": seconds // 60}, status=429)
    response["Retry-After"] = str(seconds)
    return response
