"""django-q2 schedules. They install themselves after every ``migrate``, and only ever wake or enqueue work."""

from datetime import timedelta
from typing import Any

from django.db import connection
from django_q.models import Schedule

from core import work
from operations.monitoring.schedules import PREFIX


def install(**kwargs: Any) -> None:
    if Schedule._meta.db_table not in connection.introspection.table_names():
        return
    wanted: list[tuple[str, str, str | None, Any]] = [
        ("Run work that is due", "core.work.wake", None, timedelta(minutes=1))
    ]
    wanted += [(job.label, "core.work.enqueue_scheduled", repr(job.name), job.every) for job in work.scheduled_jobs()]
    for label, func, args, every in wanted:
        fields = {
            "func": func,
            "args": args,
            "schedule_type": Schedule.MINUTES,
            "minutes": every // timedelta(minutes=1),
        }
        Schedule.objects.update_or_create(name=PREFIX + label, defaults=fields)
    Schedule.objects.filter(name__startswith=PREFIX).exclude(name__in=[PREFIX + row[0] for row in wanted]).delete()
