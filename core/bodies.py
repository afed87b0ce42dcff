"""How large and how deep a request's body may be. The API reads its own, in ``billing.api.bodies``."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.http.response import HttpResponseBase

from core.tables.limits import MEGABYTE, UPLOAD_BYTES

WEBHOOK_BYTES = 512 * 1024
WEBHOOK_DEPTH = 64

View = Callable[..., HttpResponseBase]


def refuse_large_forms(get_response: View) -> View:
    """Middleware. Django would write uploaded files of any size to disk, from anybody, to look for the CSRF token."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if _length(request) > settings.DATA_UPLOAD_MAX_MEMORY_SIZE and not request.path_info.startswith("/api/"):
            if not request.user.is_staff:
                return _refusal(413, "The request is too large. If it is an upload, sign in again first.")
            if _length(request) > UPLOAD_BYTES:
                advice = "Split it, or import it from the command line."
                return _refusal(413, f"The upload is over {UPLOAD_BYTES // MEGABYTE} MB. {advice}")
        return get_response(request)

    return middleware


def webhook(view: View) -> View:
    """Refuses a body that no event needs, before its signature is checked or anything is stored."""

    @wraps(view)
    def guarded(request: HttpRequest, **route: Any) -> HttpResponseBase:
        if _length(request) > WEBHOOK_BYTES:
            return _refusal(413, f"The body is larger than {WEBHOOK_BYTES // 1024} kB.")
        try:
            with suppress(ValueError):  # each view has its own answer to what is not JSON
                if request.body.count(b"{") + request.body.count(b"[") > WEBHOOK_DEPTH:
                    check_depth(json.loads(request.body), WEBHOOK_DEPTH)
        except RecursionError:
            return _refusal(400, f"The body is nested more than {WEBHOOK_DEPTH} levels deep.")
        return view(request, **route)

    return guarded


def check_depth(body: Any, most: int) -> None:
    """Raises ``RecursionError``, as a JSON parser does at a far greater depth."""
    level = [body] if type(body) in (dict, list) else []
    for _ in range(most):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return
    raise RecursionError


def _length(request: HttpRequest) -> int:
    """Django reads no further than this, and reads nothing where it is not a number."""
    try:
        return int(request.META.get("CONTENT_LENGTH") or 0)
    except ValueError:
        return 0


def _refusal(status: int, text: str) -> HttpResponse:
    return HttpResponse(text, status=status, content_type="text/plain; charset=utf-8")
