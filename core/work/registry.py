"""Jobs by name. Names are stored in rows, so a released name never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])


@dataclass(frozen=True)
class Job:
    name: str
    label: str
    function: Callable[..., object]
    every: timedelta | None
    relays: bool


JOBS: dict[str, Job] = {}
_NAMES: dict[Callable[..., object], str] = {}


def job(
    name: str, label: str, *, every: timedelta | None = None, relays: bool = False
) -> Callable[[Function], Function]:
    """Register a job. With ``every`` it is also run on a schedule, once per merchant, and takes ``merchant_id``.

    One that ``relays`` only passes a webhook on: the work that it asks for is timed from that webhook, in its place.
    """

    def register(function: Function) -> Function:
        JOBS[name] = Job(name, label, function, every, relays)
        _NAMES[function] = name
        return function

    return register


def name_of(job: Callable[..., object] | str) -> str:
    return job if isinstance(job, str) else _NAMES[job]


def label_of(name: str) -> str:
    return JOBS[name].label if name in JOBS else name


def scheduled_jobs() -> list[Job]:
    return [job for job in JOBS.values() if job.every]
