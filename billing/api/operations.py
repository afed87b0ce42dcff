"""Decorators that make a view's method an operation: each reads the input, shapes the reply and tells the schema."""

import logging
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any, TypeVar

from django.db import IntegrityError
from django.db.models import Model, QuerySet
from django.http import HttpResponse
from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from billing.api import idempotency
from billing.api.bodies import read_json
from billing.api.errors import ApiError
from billing.api.inputs import Input, PageQuery, parse
from billing.api.schema import KEY_FAILURES, failure
from billing.api.views import KeyView
from core.errors import BadField

logger = logging.getLogger(__name__)

Handler = Callable[..., Any]
Shape = type[serializers.Serializer]
Row = TypeVar("Row", bound=Model)

FAILURES = {
    400: failure("Bad input, or a billing rule forbids it.", ApiError(400, "plan: there is no plan 'gold'")),
    404: failure("The path names nothing of this merchant's.", ApiError(404, "There is no account '1010'.")),
    **KEY_FAILURES,
}
_CONFLICT = failure("It clashes with an earlier request.", ApiError(409, "Account 1001 exists already."))


def found(view: KeyView, rows: QuerySet[Row], **lookup: Any) -> Row:
    """The merchant's row that a path names."""
    if row := rows.filter(merchant=view.merchant, **lookup).first():
        return row
    raise ApiError(404, f"There is no {rows.model._meta.verbose_name} {next(iter(lookup.values()))}.")


def named(view: KeyView, rows: QuerySet[Row], field: str, **lookup: Any) -> Row:
    """The merchant's row that a field of the body names."""
    try:
        return found(view, rows, **lookup)
    except ApiError as error:
        raise BadField(field, str(error)) from None


def reads(name: str, reply: Shape) -> Callable[[Handler], Handler]:
    """The method takes the path's values and returns one object."""

    def decorate(handler: Handler) -> Handler:
        @wraps(handler)
        def method(view: KeyView, request: Request, **path: Any) -> Response:
            return Response(reply(handler(view, **path)).data)

        return extend_schema(operation_id=name, responses={200: reply, **FAILURES})(method)

    return decorate


def lists(name: str, item: Shape, query: type[PageQuery] = PageQuery) -> Callable[[Handler], Handler]:
    """The method returns a queryset, which is narrowed here to the key's merchant and by the query's filters.

    Pages run from the newest row back, so a row that is added meanwhile moves no other from page to page.
    """

    def decorate(handler: Handler) -> Handler:
        @wraps(handler)
        def method(view: KeyView, request: Request) -> Response:
            filters = parse(query, request.query_params.dict())
            limit = filters.pop("limit")
            if cursor := filters.pop("cursor", None):
                filters["pk__lt"] = int(cursor)
            rows = list(handler(view).filter(merchant=view.merchant, **filters).order_by("-pk")[: limit + 1])
            next_cursor = str(rows[limit - 1].pk) if len(rows) > limit else None
            return Response({"results": item(rows[:limit], many=True).data, "next_cursor": next_cursor})

        return extend_schema(operation_id=name, parameters=[query], responses={200: _page(item), **FAILURES})(method)

    return decorate


@cache
def _page(item: Shape) -> serializers.Serializer:
    fields = {"results": item(many=True), "next_cursor": serializers.CharField(allow_null=True)}
    return inline_serializer(item.__name__.removesuffix("Serializer") + "Page", fields)


def writes(
    name: str,
    body: type[Input] | None,
    reply: Shape,
    *,
    status: int = 200,
    needs_key: bool = False,
    calls_out: bool = False,
    renamed: Mapping[str, str] | None = None,
) -> Callable[[Handler], Handler]:
    """The method takes the body's and the path's values, and runs in one transaction with its ``Idempotency-Key``.

    ``renamed`` gives the API's names for fields that a service's refusal knows by another. A method that ``calls_out``
    to Stripe runs in no transaction.
    """

    def decorate(handler: Handler) -> Handler:
        @wraps(handler)
        def method(view: KeyView, request: Request, **path: Any) -> HttpResponse:
            sent = read_json(request) if body else None

            def write() -> tuple[Any, int]:
                return reply(handler(view, **(parse(body, sent) if body else {}), **path)).data, status

            try:
                return idempotency.once(view, sent, write, needs_key=needs_key, calls_out=calls_out)
            except BadField as error:
                raise BadField((renamed or {}).get(error.field, error.field), error.cause) from error
            except IntegrityError as error:
                logger.warning("%s broke a constraint: %s", name, error)
                raise ApiError(409, "Another request made the same thing just now. Nothing was stored.") from error

        key = idempotency.parameter(required=needs_key)
        responses = {status: reply, 409: _CONFLICT, **FAILURES}
        return extend_schema(operation_id=name, request=body, parameters=[key], responses=responses)(method)

    return decorate
