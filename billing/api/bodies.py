"""Bodies are JSON, both ways, whatever the request's headers say."""

import json
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

import msgspec
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.request import Request

from billing.api.errors import ApiError
from core.bodies import check_depth

MAX_BYTES = 4 * 1024 * 1024
MAX_DEPTH = 20

_decode = msgspec.json.Decoder(float_hook=Decimal).decode


class IgnoreAccept(DefaultContentNegotiation):
    def select_renderer(self, request: Request, renderers: Any, format_suffix: str | None = None) -> Any:
        return renderers[0], renderers[0].media_type


def read_json(request: Request) -> Any:
    """The request's body. A number with a point or an exponent becomes a ``Decimal``, never a float."""
    if "_json" in vars(request):  # the stream can be read only once
        return vars(request)["_json"]
    try:
        body = _parse(data := _read(request))
        if not _is_flat_list(body, data):
            check_depth(body, MAX_DEPTH)
    except RecursionError:
        raise ApiError(400, f"The body is nested more than {MAX_DEPTH} levels deep.") from None
    except (json.JSONDecodeError, UnicodeError) as error:
        raise ApiError(400, f"The body is not JSON. {error}.") from None
    except (ValueError, InvalidOperation):
        raise ApiError(400, "The body holds a number that is not finite, or is far too large.") from None
    vars(request)["_json"] = body
    return body


def _is_flat_list(body: Any, data: bytes) -> bool:
    """A batch of plain objects has no bracket to spare, which is far quicker to see than its depth."""
    return (
        type(body) is list and set(map(type, body)) == {dict} and data.count(b"{") + data.count(b"[") == len(body) + 1
    )


def discard_body(request: Request) -> None:
    """The server drops a connection that has much left unread, which would fail the client's next request on it."""
    with suppress(ApiError):
        _read(request)


def _read(request: Request) -> bytes:
    # Django reads nothing of a chunked body, which has no length; the server says when it can be read to its end.
    is_chunked = not request.META.get("CONTENT_LENGTH") and request.META.get("wsgi.input_terminated")
    try:
        data = (request.META["wsgi.input"] if is_chunked else request).read(MAX_BYTES + 1)
    except OSError:
        raise ApiError(400, "The body broke off before its end.") from None
    if len(data) > MAX_BYTES:
        raise ApiError(413, f"The body is larger than {MAX_BYTES // 1024**2} MB. Send it in parts.")
    return data


def _parse(data: bytes) -> Any:
    try:
        return _decode(data)
    except (msgspec.DecodeError, UnicodeError):
        # The slower parser gives a line and a column, and reads byte-order marks and UTF-16. It also lets half of a
        # surrogate pair through, so that the field which holds it can be named.
        return json.loads(data, parse_float=Decimal, parse_constant=_refuse_constant)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(name)
