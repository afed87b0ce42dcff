"""django-q2's schedules, read-only. Its other pages would let an operator run any Python function, so they go."""

import django_q.admin  # noqa: F401
from django.contrib import admin
from django_q.models import Schedule

from core.admin import registry, ui
from core.admin.base import BackOfficeAdmin, column, hide_pages_of

hide_pages_of("django_q")
registry.menu["schedules"] = registry.MenuEntry("Operations", "Schedules", "schedule", Schedule, order=70)


@admin.register(Schedule)
class ScheduleAdmin(BackOfficeAdmin):
    title = "Schedules"
    intro = "These install themselves and keep real time. A next run that lies in the past means that no worker is up."
    ordering = ["minutes", "name"]
    list_display_links = None
    list_display = [
        column("Job", lambda row: (row.name or row.func).removeprefix("Meterbook: ")),
        column("Every", lambda row: row.minutes and _interval(row.minutes)),
        column("Next run", lambda row: ui.when(row.next_run), order="next_run"),
    ]


def _interval(minutes: int) -> str:
    size, unit = next(pair for pair in ((1440, "day"), (60, "hour"), (1, "minute")) if minutes % pair[0] == 0)
    return ui.count(minutes // size, unit)
