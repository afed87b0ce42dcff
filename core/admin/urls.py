"""The back office's addresses that belong to no model. They come before Django's own, and so can replace them."""

from django.contrib import admin
from django.urls import URLPattern, path

from core.admin import switcher


def extra_urls() -> list[URLPattern]:
    guard = admin.site.admin_view
    return [path("switch/", guard(switcher.switch), name="switch")]


admin.site.extra_urls = extra_urls  # type: ignore[attr-defined]
