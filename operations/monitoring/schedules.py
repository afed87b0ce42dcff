"""Whether each schedule still runs: it must be started, reach a worker, and have its work taken."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django_q.models import Schedule

from core import clock, work
from core.models import Work
from operations.models import Beat
from operations.monitoring import beats

PREFIX = "Meterbook: "
# The scheduler looks twice a minute.
START_WITHIN = timedelta(minutes=5)
# Every worker may be busy with a job that takes its whole ten minutes.
REACH_WORKER_WITHIN = timedelta(minutes=15)
TAKE_WORK_WITHIN = timedelta(minutes=30)


@dataclass(frozen=True)
class Status:
    label: str
    ran_at: datetime | None
    trouble: str


def note_run(schedule_name: str, at: datetime) -> None:
    beats.note(schedule_name, at)


def statuses(at: datetime) -> list[Status]:
    rows, runs, jobs = _rows(), _runs(), work.scheduled_jobs()
    overdue = Work.objects.filter(state=Work.State.WAITING, run_at__lt=clock.now() - TAKE_WORK_WITHIN)
    untaken = set(overdue.filter(job__in=[job.name for job in jobs]).values_list("job", flat=True))
    return [
        Status(
            job.label,
            runs.get(job.label),
            _trouble(rows.get(job.label), runs.get(job.label), at)
            or "its work is not being taken" * (job.name in untaken),
        )
        for job in jobs
    ]


def stopped(at: datetime) -> list[Status]:
    return [status for status in statuses(at) if status.trouble]


def make_up_for_lost_runs(at: datetime) -> None:
    """django-q2 drops a queued task that was signed with an earlier ``SECRET_KEY``, and may not be due for a day."""
    rows, runs = _rows(), _runs()
    for job in work.scheduled_jobs():
        row, ran_at = rows.get(job.label), runs.get(job.label)
        was_started = row and row.next_run and row.next_run > at
        if was_started and (ran_at is None or ran_at < _last_slot(row)):
            work.enqueue_scheduled(job.name)
            note_run(PREFIX + job.label, at)


def _trouble(row: Schedule | None, ran_at: datetime | None, at: datetime) -> str:
    if row is None or row.repeats == 0 or row.next_run is None:
        return "it is missing or switched off"
    if row.next_run < at - START_WITHIN:
        return f"it was due {(at - row.next_run) // timedelta(minutes=1):,} minutes ago"
    # One that has never run can be judged only by its last slot.
    expected_at = ran_at + timedelta(minutes=row.minutes) if ran_at else _last_slot(row)
    was_started = ran_at is not None or bool(row.task)
    return "it is started, and no worker runs it" if was_started and expected_at < at - REACH_WORKER_WITHIN else ""


def _last_slot(row: Schedule) -> datetime:
    return row.next_run - timedelta(minutes=row.minutes)


def _rows() -> dict[str, Schedule]:
    return {row.name.removeprefix(PREFIX): row for row in Schedule.objects.filter(name__startswith=PREFIX)}


def _runs() -> dict[str, datetime]:
    found = Beat.objects.filter(name__startswith=PREFIX).values_list("name", "at")
    return {name.removeprefix(PREFIX): at for name, at in found}
