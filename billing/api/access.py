"""Who is calling, and what they may do."""

from typing import Any

from rest_framework.authentication import BaseAuthentication
from rest_framework.permissions import BasePermission

from billing.api.errors import ApiError
from billing.models import ApiKey


class BearerKey(BaseAuthentication):
    def authenticate(self, request: Any) -> tuple[None, ApiKey]:
        match request.META.get("HTTP_AUTHORIZATION", "").split():
            case [scheme, secret] if scheme.lower() == "bearer":
                if key := request.parser_context["view"].find_key(secret):
                    return None, key
                message = "This API key is unknown or has been revoked."
            case _:
                message = "Send an API key in the header 'Authorization: Bearer KEY'."
        raise ApiError(401, message, headers={"WWW-Authenticate": "Bearer"})


class HasScope(BasePermission):
    """Each method of a view must have an entry in its ``scopes``, so that none is left open by oversight."""

    def has_permission(self, request: Any, view: Any) -> bool:
        if request.method not in view.allowed_methods:
            raise ApiError(405, f"This route takes {' or '.join(view.allowed_methods)}, not {request.method}.")
        scope = view.scopes["GET" if request.method == "HEAD" else request.method]
        if not request.auth.allows(scope):
            raise ApiError(403, f"This API key lacks the scope {scope}.")
        return True
