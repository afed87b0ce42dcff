"""Each web process and worker cluster saves its counts every ten seconds, and takes its turn at the monitors.

The monitors are no schedule, because they have to notice when the schedules stop.
"""

import atexit
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from django.db import connection
from django.utils import timezone

from operations.monitoring import beats, monitors, schedules, tallies

log = logging.getLogger(__name__)

FLUSH_SECONDS = 10
CHECK_EVERY = timedelta(minutes=1)
# After downtime every schedule is late, until the workers that start with us have caught up.
SETTLE_SECONDS = 90

_started: dict[int, threading.Thread] = {}


def start() -> None:
    """A web process's thread. There is one, however often this is called, and a fork does not inherit it."""
    if (pid := os.getpid()) not in _started:
        thread = threading.Thread(target=_run, name="pulse", daemon=True)
        if _started.setdefault(pid, thread) is thread:
            atexit.register(beat, may_check=False)
            thread.start()


def _run() -> None:
    began = time.monotonic()
    while True:
        time.sleep(FLUSH_SECONDS)
        beat(may_check=time.monotonic() - began >= SETTLE_SECONDS)
        connection.close()


def beat(*, may_check: bool) -> None:
    with _logged():
        at = timezone.now()
        tallies.flush(at)
        if may_check and beats.take_turn("monitors", CHECK_EVERY, at):
            monitors.check(at)
            tallies.prune(at)
            beats.prune(at)


def after_task(*, task: dict[str, Any], **signal: Any) -> None:
    """A worker needs no thread: its tasks are short."""
    with _logged():
        at = timezone.now()
        if task["success"] and str(task.get("group")).startswith(schedules.PREFIX):
            schedules.note_run(task["group"], at)
        tallies.flush(at)


@contextmanager
def _logged() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("Monitoring has failed, and is tried again shortly: %r", error)
