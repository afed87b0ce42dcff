"""What every route is built from."""

from collections.abc import Callable
from typing import Any, ClassVar, cast

from django.urls import URLPattern, path
from rest_framework.response import Response
from rest_framework.views import APIView

from billing.api.bodies import discard_body
from billing.api.errors import ApiError
from billing.models import Account, ApiKey, Scope
from billing.selectors.accounts import with_terms
from billing.services.keys import use_key
from core import clock
from core.models import Merchant


class KeyView(APIView):
    """A route that needs an API key, and sees only that key's merchant."""

    http_method_names = ["get", "head", "post", "put", "patch", "delete"]
    scopes: ClassVar[dict[str, Scope]]  # by HTTP method

    def find_key(self, secret: str) -> ApiKey | None:
        return use_key(secret=secret, now=clock.now())

    @property
    def key(self) -> ApiKey:
        return cast(ApiKey, self.request.auth)

    @property
    def merchant(self) -> Merchant:
        return self.key.merchant

    @property
    def actor(self) -> str:
        return f"API key {self.key}"

    def handle_exception(self, error: Exception) -> Response:
        discard_body(self.request)
        return super().handle_exception(error)

    def account(self, code: str) -> Account:
        """The account that a path names, with its plans and prices."""
        # PostgreSQL refuses even to compare text that holds a NUL.
        accounts = Account.objects.none() if "\0" in code else Account.objects.filter(merchant=self.merchant, code=code)
        if account := with_terms(accounts).first():
            return account
        raise ApiError(404, f"There is no account {code!r}.")


def route(pattern: str, view: Callable[..., Any], name: str) -> list[URLPattern]:
    """Answer with or without a trailing slash, since a redirect would lose a POST's body."""
    return [path(pattern, view, name=name), path(f"{pattern}/", view)]
