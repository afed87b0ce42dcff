"""``/healthz``: 200 once the database is reachable and migrated, else 503."""

from collections.abc import Callable

from django.db import Error, connection
from django.http import HttpRequest, HttpResponse, JsonResponse

from core import database

View = Callable[[HttpRequest], HttpResponse]


def answer_healthz(get_response: View) -> View:
    """It is middleware, ahead of the check of ``Host``, because a load balancer asks by IP address."""
    migrated = False

    def middleware(request: HttpRequest) -> HttpResponse:
        nonlocal migrated
        if request.path_info.rstrip("/") != "/healthz":
            return get_response(request)
        try:
            with connection.cursor() as cursor:
                cursor.execute("SELECT 1")
            migrated = migrated or not database.pending_migrations()
            status = "ok" if migrated else "database not migrated"
        except Error:
            status = "database unreachable"
        return JsonResponse(
            {"status": status}, status=200 if status == "ok" else 503, headers={"Cache-Control": "no-store"}
        )

    return middleware
