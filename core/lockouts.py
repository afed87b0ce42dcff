"""Login throttling, on django-axes. Wrong passwords and wrong codes count together, by user name."""

from datetime import datetime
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

from core import audit, clock, users


class Backend(AxesStandaloneBackend):
    def authenticate(self, request: HttpRequest | None, *args: Any, **credentials: Any) -> None:
        if request is not None:  # a script that checks a password is nobody's attempt to sign in
            super().authenticate(request, *args, **credentials)


def counted_by(request: HttpRequest, credentials: Any) -> list[str]:
    """Not by address too: behind a proxy all share one, and whoever has many addresses would get many tries."""
    return ["username"]


def name_tried(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    return (credentials or {}).get("username") or ""


def is_locked(user: User) -> bool:
    recent = AccessAttempt.objects.filter(
        username=user.username, attempt_time__gte=timezone.now() - settings.AXES_COOLOFF_TIME
    )
    return recent.aggregate(failures=Sum("failures_since_start", default=0))["failures"] >= settings.AXES_FAILURE_LIMIT


def count_failure(request: HttpRequest, user: Any) -> None:
    user_login_failed.send(__name__, credentials={"username": user.get_username()}, request=request)


@transaction.atomic
def unlock(*, user: User, actor: str, now: datetime) -> None:
    if AxesProxyHandler.reset_attempts(username=user.username):
        users.record("unlocked", f"Cleared the failed sign-ins of {user}", user=user, actor=actor, now=now)


def refuse(request: HttpRequest, *context: Any) -> HttpResponse:
    """The same page whether or not there is such a user."""
    is_new = getattr(request, "axes_failures_since_start", None) == settings.AXES_FAILURE_LIMIT
    name = name_tried(request, getattr(request, "axes_credentials", None))
    if is_new and (user := User.objects.filter(username=name).first()):
        summary = f"Locked {user} out after {settings.AXES_FAILURE_LIMIT} failed sign-ins"
        users.record("locked_out", summary, user=user, actor=audit.SYSTEM, now=clock.now())
    seconds = int(settings.AXES_COOLOFF_TIME.total_seconds())
    response = render(request, "admin/meterbook/locked.html", {"minutes": seconds // 60}, status=429)
    response["Retry-After"] = str(seconds)
    return response
