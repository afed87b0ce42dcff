"""Doing a write once, however often it is sent."""

import hashlib
import json
import re
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from typing import Any

from django.db import transaction
from django.http import HttpResponse
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from billing.api.bodies import read_json
from billing.api.errors import ApiError
from billing.api.views import KeyView
from billing.models import IdempotentRequest
from core import clock
from core.errors import BadField

HEADER = "Idempotency-Key"
KEY_PATTERN = "^[!-~]{1,255}$"

Write = Callable[[], tuple[Any, int]]


def parameter(*, required: bool = False) -> OpenApiParameter:
    words = "A repeat with the same key gets the first reply and does nothing more."
    shape = {"type": "string", "pattern": KEY_PATTERN}
    return OpenApiParameter(HEADER, shape, "header", required=required, description=words)


def once(view: KeyView, body: Any, write: Write, *, needs_key: bool = False, calls_out: bool = False) -> HttpResponse:
    """Answer with the data and status that ``write`` returns. A write that fails takes its key back with it.

    One that ``calls_out`` to Stripe cannot be in a transaction. Two at the same moment then both run and get the same
    reply, so it suits only a write whose double is harmless, such as a link that nobody is given.
    """
    key = view.request.headers.get(HEADER)
    if key is None:
        if needs_key:
            raise BadField(HEADER, "send this header, or a repeat could not be told from a second request")
        with nullcontext() if calls_out else transaction.atomic():
            data, status = write()
            return _reply(_as_json(data), status)
    if not re.fullmatch(KEY_PATTERN, key):
        raise BadField(HEADER, "must be 1 to 255 ASCII characters with no spaces, such as a UUID")
    asked = json.dumps([view.request.method, view.request.path.rstrip("/"), body], sort_keys=True, default=str)
    fingerprint = hashlib.sha256(asked.encode()).hexdigest()
    if calls_out and not IdempotentRequest.objects.filter(merchant=view.merchant, key=key).exists():
        outcome = write()
        return _under_key(view, key, fingerprint, lambda: outcome)
    return _under_key(view, key, fingerprint, write)


@transaction.atomic
def _under_key(view: KeyView, key: str, fingerprint: str, write: Write) -> HttpResponse:
    # A concurrent repeat waits at this insert until the first has committed or failed.
    row, is_new = IdempotentRequest.objects.get_or_create(
        merchant=view.merchant, key=key, defaults={"fingerprint": fingerprint, "created_at": clock.now()}
    )
    if row.fingerprint != fingerprint:
        raise ApiError(409, f"This {HEADER} was used for another request. Give each request its own.")
    if is_new:
        data, row.status = write()
        row.reply = _as_json(data)
        row.save(update_fields=["status", "reply"])
        transaction.set_rollback(row.status >= 400)
    return _reply(row.reply, row.status, {} if is_new else {"Idempotent-Replayed": "true"})


def honoured(*, calls_out: bool = False) -> Callable[[Callable[..., Response]], Callable[..., HttpResponse]]:
    """For a method that reads its own body. Without the header it runs as it is, at no cost."""

    def decorate(handler: Callable[..., Response]) -> Callable[..., HttpResponse]:
        @wraps(handler)
        def method(view: KeyView, request: Request, **path: Any) -> HttpResponse:
            if "HTTP_IDEMPOTENCY_KEY" not in request.META:
                return handler(view, request, **path)

            def write() -> tuple[Any, int]:
                response = handler(view, request, **path)
                return response.data, response.status_code

            return once(view, None if request.method == "DELETE" else read_json(request), write, calls_out=calls_out)

        return extend_schema(parameters=[parameter()])(method)

    return decorate


def _as_json(data: Any) -> str:
    return JSONRenderer().render(data).decode()


def _reply(text: str, status: int, headers: dict[str, str] | None = None) -> HttpResponse:
    return HttpResponse(text, status=status, content_type="application/json", headers=headers)
