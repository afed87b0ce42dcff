"""Doing a write once, however often it is sent."""

import hashlib
import json
import re
from collections.abc import Callable
from typing import Any

from django.db import transaction
from django.http import HttpResponse
from rest_framework.renderers import JSONRenderer

from billing.api.errors import ApiError
from billing.api.views import KeyView
from billing.models import IdempotentRequest
from core import clock
from core.errors import BadField

HEADER = "Idempotency-Key"
KEY_PATTERN = "^[!-~]{1,255}$"


@transaction.atomic
def once(view: KeyView, body: Any, write: Callable[[], tuple[Any, int]], *, needs_key: bool) -> HttpResponse:
    """Answer with the data and status that ``write`` returns. A write that fails takes its key back with it."""
    key = view.request.headers.get(HEADER)
    if key is None:
        if needs_key:
            raise BadField(HEADER, "send this header, or a repeat could not be told from a second request")
        data, status = write()
        return _reply(_as_json(data), status)
    if not re.fullmatch(KEY_PATTERN, key):
        raise BadField(HEADER, "must be 1 to 255 ASCII characters with no spaces, such as a UUID")
    asked = json.dumps([view.request.method, view.request.path.rstrip("/"), body], sort_keys=True, default=str)
    fingerprint = hashlib.sha256(asked.encode()).hexdigest()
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
    return _reply(row.reply, row.status, {} if is_new else {"Idempotent-Replayed": "true"})


def _as_json(data: Any) -> str:
    return JSONRenderer().render(data).decode()


def _reply(text: str, status: int, headers: dict[str, str] | None = None) -> HttpResponse:
    return HttpResponse(text, status=status, content_type="application/json", headers=headers)
