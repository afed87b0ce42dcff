"""What a load balancer, an uptime check and Prometheus ask: ``/healthz``, ``/readyz`` and ``/metrics``."""

import hmac
from collections.abc import Callable

from django.conf import settings
from django.db import Error, connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils import timezone

from core import database
from operations.monitoring import beats, schedules
from operations.recovery import pause

View = Callable[[HttpRequest], HttpResponse]

OK, UNREACHABLE = "ok", "database unreachable"


class Probes:
    """It is middleware, ahead of the check of ``Host``, because those callers ask by IP address."""

    def __init__(self, get_response: View) -> None:
        self.get_response = get_response
        self.views: dict[str, View] = {"/healthz": self.health, "/readyz": self.readiness, "/metrics": self.metrics}
        self.is_migrated = False

    def __call__(self, request: HttpRequest) -> HttpResponse:
        if (view := self.views.get(request.path_info.rstrip("/"))) is None:
            return self.get_response(request)
        response = view(request)
        response["Cache-Control"] = "no-store"
        return response

    def database(self) -> str:
        try:
            with connection.cursor() as cursor:
                cursor.execute("SELECT 1")
            self.is_migrated = self.is_migrated or not database.pending_migrations()
        except Error:
            return UNREACHABLE
        return OK if self.is_migrated else "database not migrated"

    def health(self, request: HttpRequest) -> HttpResponse:
        status = self.database()
        return JsonResponse({"status": status}, status=200 if status == OK else 503)

    def readiness(self, request: HttpRequest) -> HttpResponse:
        checks = {"database": self.database(), "workers": "not checked", "schedules": "not checked"}
        if checks["database"] == OK:
            checks |= {"workers": _workers(), "schedules": _schedules()}
        is_ready = set(checks.values()) == {OK}
        return JsonResponse({"status": OK if is_ready else "not ready", **checks}, status=200 if is_ready else 503)

    def metrics(self, request: HttpRequest) -> HttpResponse:
        from operations.monitoring import prometheus  # most commands never need it

        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        tokens = settings.METRICS_TOKENS if scheme.lower() == "bearer" else []
        if not any(hmac.compare_digest(given.strip().encode(), token.encode()) for token in tokens):
            text = "Send METERBOOK_METRICS_TOKEN, or the data folder's metrics_token, as `Authorization: Bearer TOKEN`."
            return HttpResponse(text, status=401, content_type="text/plain", headers={"WWW-Authenticate": "Bearer"})
        if (status := self.database()) != OK:
            return HttpResponse(status, status=503, content_type="text/plain")
        return HttpResponse(
            prometheus.exposition(timezone.now()), content_type="text/plain; version=0.0.4; charset=utf-8"
        )


def _workers() -> str:
    if pause.is_paused():
        return "paused after a restore"
    return OK if beats.live_clusters(timezone.now()) else "no worker is running"


def _schedules() -> str:
    stopped = schedules.stopped(timezone.now())
    return f"stopped: {'; '.join(status.label for status in stopped)}" if stopped else OK
