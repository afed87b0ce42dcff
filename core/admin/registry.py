"""Where an app adds itself to pages that it does not own. Registering a name again replaces the earlier entry."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

from django.db.models import Model, QuerySet
from django.http import HttpRequest

from core.admin import ui
from core.admin.access import may, may_view, visible

SECTIONS = ("", "Billing", "Collecting", "Reports", "Pricing", "Operations", "Settings")
HOME = "home"
UNUSED_ORDER = 19

Slot = Literal["top", "main", "side"]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class MenuEntry:
    """A link in the sidebar: to ``model``'s list unless ``url`` is given, for those who may view ``model``."""

    section: str
    title: str
    icon: str
    model: type[Model]
    order: int = 50
    url: Callable[[HttpRequest], str] | None = None
    count: Callable[[HttpRequest], int] | None = None  # a badge, shown unless it is zero
    permission: str = ""


@dataclass(frozen=True)
class Need:
    """Rows that need a person. ``show`` names the tab of their model's list that holds them."""

    rows: Callable[[HttpRequest], QuerySet[Any]]
    one: str
    many: str
    advice: str
    show: str
    tone: ui.Tone = "warn"

    def count(self, request: HttpRequest) -> int:
        rows, counted = self.rows(request), vars(request).setdefault("_needs", {})
        if self not in counted:
            counted[self] = visible(request, rows).count() if may_view(request, rows.model) else 0
        return counted[self]


@dataclass(frozen=True)
class Step:
    """Something to do before the first invoice. The home page lists the steps until all are done."""

    order: int
    title: str
    advice: str
    is_done: Callable[[HttpRequest], bool]
    buttons: Callable[[HttpRequest], Any]


@dataclass(frozen=True)
class Unused:
    """What a panel returns when it has only ``buttons`` to show. A page lists all of these in one panel."""

    title: str
    buttons: list[Any]


@dataclass(frozen=True)
class _Panel:
    render: Callable[..., Any]
    slot: Slot
    order: int
    shows: type[Model] | None
    permission: str


menu: dict[str, MenuEntry] = {}
needs: dict[str, Need] = {}
steps: dict[str, Step] = {}
_panels: dict[type[Model] | str, dict[str, _Panel]] = defaultdict(dict)
_timelines: dict[type[Model], dict[str, Callable[[Any], list[ui.Moment]]]] = defaultdict(dict)


def panel(
    page: type[Model] | str,
    name: str,
    *,
    slot: Slot = "main",
    order: int = 50,
    shows: type[Model] | None = None,
    permission: str = "",
) -> Callable[[Function], Function]:
    """Add ``function(request, row)`` to a model's page, or ``function(request)`` to ``HOME``.

    It may return "" or ``Unused``. A panel that ``shows`` another model's rows appears only to those who may view them.
    """

    def register(function: Function) -> Function:
        _panels[page][name] = _Panel(function, slot, order, shows, permission)
        return function

    return register


def panels_of(page: type[Model] | str, request: HttpRequest, *row: Model) -> dict[str, list[Any]]:
    shown: list[tuple[int, Slot, Any]] = []
    unused = []
    for entry in sorted(_panels[page].values(), key=lambda entry: entry.order):
        allowed = may(request, entry.permission) and (entry.shows is None or may_view(request, entry.shows))
        part = allowed and entry.render(request, *row)
        if isinstance(part, Unused):
            unused += [(part.title, ui.inline(*part.buttons))] if any(part.buttons) else []
        elif part:
            shown.append((entry.order, entry.slot, part))
    if unused:
        shown.append((UNUSED_ORDER, "side", ui.panel("Not in use", ui.offers(unused))))
    shown.sort(key=lambda each: each[0])
    return {name: [part for _, slot, part in shown if slot == name] for name in get_args(Slot)}


def timeline(model: type[Model], name: str) -> Callable[[Function], Function]:
    """Add the ``ui.Moment`` list that ``function(row)`` returns to the timeline on a model's page."""

    def register(function: Function) -> Function:
        _timelines[model][name] = function
        return function

    return register


def moments_of(row: Model) -> list[ui.Moment]:
    """Oldest first. Moments of the same instant keep the order in which they were given."""
    return sorted((moment for source in _timelines[type(row)].values() for moment in source(row)), key=lambda m: m.at)
