from collections.abc import Callable

from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.urls import reverse
from django.utils import timezone

from core.admin import access

View = Callable[[HttpRequest], HttpResponse]


def merchant_time(get_response: View) -> View:
    """Settle which merchant the back office shows, in its time zone. A record's page switches to its own merchant's."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if not (request.path_info.startswith("/admin/") and request.user.is_staff):
            return get_response(request)
        access.follow(request, lambda merchant: merchant.slug == request.GET.get("merchant"))
        merchants = access.merchants_for(request)
        if not merchants and request.path not in (reverse("admin:login"), reverse("admin:logout")):
            raise PermissionDenied("You have no role at any company. Ask an administrator for one.")
        with timezone.override(merchants[0].zone if merchants else None):
            return get_response(request)

    return middleware
