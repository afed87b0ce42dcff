"""The back office's addresses that belong to no model. They come before Django's own, and so can replace them."""

from django.contrib import admin
from django.urls import URLPattern, path

from core.admin import sign_in, switcher, two_step


def extra_urls() -> list[URLPattern]:
    guard = admin.site.admin_view
    return [
        path("login/", sign_in.PasswordStep.as_view(), name="login"),
        path("login/code/", sign_in.code_step, name="login_code"),
        path("password_change/", guard(sign_in.change_password), name="password_change"),
        path("two-step/", guard(two_step.own_page), name="two_step"),
        path("switch/", guard(switcher.switch), name="switch"),
    ]


admin.site.extra_urls = extra_urls  # type: ignore[attr-defined]
