"""``core.admin.ui`` for templates: ``{{ row.total_minor|money:row.currency }}``, ``{{ "Paid"|badge:"good" }}``."""

from collections.abc import Callable
from typing import Any

from django import template
from django.conf import settings
from django.utils.module_loading import import_string

register = template.Library()


def _part(name: str) -> Callable[..., Any]:
    # The theme renders a template while it is being imported, so tag libraries load before core.admin can.
    def part(value: Any, argument: Any = None) -> Any:
        return import_string(f"core.admin.ui.{name}")(value, *([] if argument is None else [argument]))

    return part


register.filter("money", _part("amount"))
register.filter("period", _part("month"))
for _name in ("quantity", "when", "day", "badge", "link"):
    register.filter(_name, _part(_name))


@register.inclusion_tag("admin/meterbook/parts/sandbox.html")
def sandbox_banner() -> dict[str, bool]:
    return {"is_sandbox": settings.SANDBOX}
