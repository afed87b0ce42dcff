"""Stripe's error replies."""

from typing import Any


class ApiError(Exception):
    """A refusal. What the request wrote is undone, unless it is a declined payment, which Stripe records."""

    def __init__(self, message: str, *, status: int = 400, type: str = "invalid_request_error", **details: Any) -> None:
        super().__init__(message)
        self.status = status
        self.body = {"error": {"type": type, "message": message, **details}}
        self.keeps_writes = type == "card_error"


def missing(kind: str, object_id: str, param: str = "id") -> ApiError:
    """A missing object is a 404 when the URL names it and a 400 when a parameter does."""
    status = 404 if param == "id" else 400
    return ApiError(f"No such {kind}: '{object_id}'", status=status, code="resource_missing", param=param)


def required(param: str) -> ApiError:
    return ApiError(f"Missing required param: {param}.", code="parameter_missing", param=param)
