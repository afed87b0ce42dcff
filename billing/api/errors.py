"""The one shape of every failure: ``{"error": {"code", "message", "problems": [{"index", "field", "message"}]}}``."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from django.core.exceptions import SuspiciousOperation
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views import defaults
from django.views.decorators.csrf import csrf_exempt
from rest_framework.exceptions import APIException

from billing.stripe.checkout import StripeUnavailable
from core.errors import BadField, Refusal

logger = logging.getLogger(__name__)

CODES = {
    400: "invalid_request",
    401: "unauthenticated",
    402: "payment_required",
    403: "forbidden",
    404: "not_found",
    405: "method_not_allowed",
    409: "conflict",
    413: "too_large",
    429: "rate_limited",
    500: "server_error",
    503: "unavailable",
}


@dataclass(frozen=True)
class FieldProblem:
    """``index`` is the item's place in a list, from 0. ``field`` is None when the item as a whole is wrong."""

    index: int | None
    field: str | None
    message: str


class ApiError(Exception):
    def __init__(
        self, status: int, message: str, problems: Sequence[FieldProblem] = (), headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.problems, self.headers = status, problems, headers

    @property
    def body(self) -> dict[str, Any]:
        problems = [asdict(problem) for problem in self.problems]
        return {"error": {"code": CODES.get(self.status, CODES[400]), "message": str(self), "problems": problems}}

    def response(self) -> JsonResponse:
        return JsonResponse(self.body, status=self.status, headers=self.headers)


def handle(error: Exception, context: dict[str, Any]) -> JsonResponse:
    failure = _as_api_error(error)
    if failure.status >= 500:
        logger.error("%s %s failed", context["request"].method, context["request"].path, exc_info=error)
    return failure.response()


def _as_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case BadField():
            return ApiError(400, str(error), [FieldProblem(None, error.field, error.cause)])
        case StripeUnavailable():
            return ApiError(503, str(error), headers={"Retry-After": "5"})
        case Refusal() | SuspiciousOperation():
            return ApiError(400, str(error))
        case APIException():
            return ApiError(error.status_code, str(error.detail))
        case OperationalError() | InterfaceError():
            return ApiError(503, "The database is not available. Send the request again.", headers={"Retry-After": "1"})
    return ApiError(500, "Something failed on our side, and has been logged. The request is safe to send again.")


@csrf_exempt
def no_such_route(request: HttpRequest) -> JsonResponse:
    return ApiError(404, f"There is no route {request.path}. The routes are listed at /api/v1/docs.").response()


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """The site's ``handler400``, for what Django refuses before any view runs, such as an unknown host name."""
    if request.path_info.startswith("/api/"):
        return _as_api_error(Refusal(exception)).response()
    return defaults.bad_request(request, exception)
