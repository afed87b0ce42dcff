from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import reverse
from django.utils import timezone

from core.admin import access, sign_in

View = Callable[[HttpRequest], HttpResponse]


def merchant_time(get_response: View) -> View:
    """Let a user into the back office, at one of their merchants and in its time zone.

    A record's page switches to its own merchant's.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        if not (request.path_info.startswith("/admin/") and request.user.is_staff):
            return get_response(request)
        if request.path == reverse("admin:logout"):
            return get_response(request)
        access.follow(request, lambda merchant: merchant.slug == request.GET.get("merchant"))
        if not (merchants := access.merchants_for(request)):
            return render(request, "admin/meterbook/no_role.html", status=403)
        with timezone.override(merchants[0].zone):
            return sign_in.hold_back(request) or get_response(request)

    return middleware
