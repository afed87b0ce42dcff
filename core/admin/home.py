"""What the theme asks for on every page, and the home page. ``config/settings/theme.py`` names these functions."""

from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import escape

from core import clock
from core.admin import registry, switcher, ui
from core.admin.access import may, may_view


def page_context(request: HttpRequest) -> dict[str, Any]:
    return {"is_sandbox": settings.SANDBOX, "clock_now": clock.now(), "switcher": switcher.context(request)}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    home = reverse("admin:index")
    sections: dict[str, list[dict[str, Any]]] = {name: [] for name in registry.SECTIONS}
    sections[""].append({"title": "Home", "icon": "home", "link": home})
    for entry in sorted(registry.menu.values(), key=lambda entry: entry.order):
        if may_view(request, entry.model) and may(request, entry.permission):
            url = entry.url(request) if entry.url else ui.url_of(entry.model)
            item = {
                "title": escape(entry.title),
                "icon": entry.icon,
                "link": url,
                "badge": entry.count(request) if entry.count else 0,
            }
            sections.setdefault(entry.section, []).append(item)
    items = [item for section in sections.values() for item in section]
    above = (item["link"] for item in items if request.path.startswith(item["link"].removesuffix("change/")))
    current = max(above, key=len, default="")
    for item in items:
        item["active"] = item["link"] == current
    return [
        {"title": title, "items": items, "collapsible": title == "Settings"}
        for title, items in sections.items()
        if items
    ]


def needs_of(request: HttpRequest) -> list[dict[str, Any]]:
    """What needs this operator now, the gravest first."""
    return [
        {
            "title": ui.count(count, need.one, need.many),
            "advice": need.advice,
            "tone": need.tone,
            "url": ui.url_of(need.rows(request).model, show=need.show),
        }
        for need in sorted(registry.needs.values(), key=lambda need: (need.tone != "bad", need.tone != "warn"))
        if (count := need.count(request))
    ]


def home_context(request: HttpRequest, context: dict[str, Any]) -> dict[str, Any]:
    steps = [(step, step.is_done(request)) for step in sorted(registry.steps.values(), key=lambda step: step.order)]
    is_starting = not all(is_done for _, is_done in steps)
    return context | {
        "title": "Home",
        "crumbs": [],
        "needs": needs_of(request),
        "steps": [(step, is_done, step.buttons(request)) for step, is_done in steps] if is_starting else [],
        "panels": registry.panels_of(registry.HOME, request),
    }
