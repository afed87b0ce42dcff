"""Gives each request an id, and counts and logs it. This runs on every request, so it touches only memory."""

import logging
import re
from collections.abc import Callable
from time import perf_counter

from django.http import HttpRequest, HttpResponse

from core import clock, metrics, tracing

log = logging.getLogger("meterbook.requests")

View = Callable[[HttpRequest], HttpResponse]

_PLAIN_ID = re.compile(r"[A-Za-z0-9._=:-]{8,64}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"})
_WEBHOOKS = ("/stripe/", "/webhooks/")
# Anybody can knock at a wrong address or send what is no event, and that is no failure of ours.
_STRAY = frozenset({404, 405, 406})


def observe(get_response: View) -> View:
    def middleware(request: HttpRequest) -> HttpResponse:
        given, path = request.META.get("HTTP_X_REQUEST_ID"), request.path_info
        request_id = vars(request)["request_id"] = given if given and _PLAIN_ID.fullmatch(given) else tracing.new_id()
        is_webhook = request.method == "POST" and path.startswith(_WEBHOOKS)
        trace = tracing.Trace(request_id, clock.now() if is_webhook else None)
        token, began = tracing.current.set(trace), perf_counter()
        try:
            response = get_response(request)
            seconds, status = perf_counter() - began, response.status_code
            # The route and never the path, which may hold a pay link's token and would make a series of each account.
            route = request.resolver_match.route.rstrip("/") if request.resolver_match else "none"
            method = request.method if request.method in _METHODS else "other"
            if path.startswith("/api/"):
                metrics.API_REQUESTS.add(route, method, str(status))
                metrics.API_SECONDS.observe(seconds, route)
            elif is_webhook and status not in _STRAY:
                outcome = "accepted" if status < 300 else "refused" if status < 500 else "failed"
                metrics.WEBHOOKS.add("stripe" if path.startswith("/stripe/") else "mailgun", outcome)
            if log.isEnabledFor(logging.INFO):
                facts = {"method": method, "route": route, "status": status, "ms": round(seconds * 1000, 1)}
                log.info("Request answered", extra={"fields": facts})
        finally:
            tracing.current.reset(token)
        response["X-Request-ID"] = request_id
        return response

    return middleware
