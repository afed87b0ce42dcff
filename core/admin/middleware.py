from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from core.admin.access import merchants_for

View = Callable[[HttpRequest], HttpResponse]


def merchant_time(get_response: View) -> View:
    """Show the back office in the merchant's time zone. A record's page switches to its own merchant's."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if not (request.path_info.startswith("/admin/") and request.user.is_authenticated):
            return get_response(request)
        with timezone.override(next((merchant.zone for merchant in merchants_for(request)), None)):
            return get_response(request)

    return middleware
