"""The worker cluster: django-q2's, with a heartbeat, a prompt stop, and a wake-up when work falls due."""

import itertools
import logging
import os
import signal
import time
from collections.abc import Callable
from typing import Any

from django.db import close_old_connections, connections
from django.utils import timezone
from django_q import cluster as django_q

from core import clock, work
from core.errors import Refusal
from operations.monitoring import beats, pulse, schedules

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5
HEARTBEAT_TICKS = 20
START_AFRESH = os.EX_TEMPFAIL


class Sentinel(django_q.Sentinel):
    """A process that waits on one of the cluster's queues holds its lock, and takes that with it if it is killed.

    django-q2 would replace that one process, and every worker would then wait for ever.
    """

    def reincarnate(self, process: Any) -> None:
        was_in_a_job = process in self.pool and process.timer.value > 0
        if (process.exitcode or 0) >= 0 or was_in_a_job:
            super().reincarnate(process)
            return
        log.error("A process of the worker cluster ended on signal %d, so all are started afresh.", -process.exitcode)
        for other in (*self.pool, self.monitor, self.pusher):
            other.kill()
        os._exit(START_AFRESH)


def are_running() -> bool:
    return bool(beats.live_clusters(timezone.now()))


def run() -> None:
    """Work until Ctrl-C or SIGTERM. Each worker then finishes the job in hand and takes no other."""
    connections.close_all()  # a fork must not share one
    django_q.Sentinel = Sentinel
    cluster = django_q.Cluster()
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: stop.append(number))
    work.stopping.register("cluster", lambda: cluster.stop_event.is_set())
    cluster.start()
    try:
        _attempt(lambda: schedules.make_up_for_lost_runs(timezone.now()))
        for tick in itertools.count():
            status = cluster.sentinel.exitcode
            if stop or status not in (None, START_AFRESH):
                break
            if status == START_AFRESH:
                connections.close_all()
                cluster.start()
            _attempt(_wake_if_due)
            if tick % HEARTBEAT_TICKS == 0:
                _attempt(lambda: beats.cluster_is_alive(timezone.now()))
                pulse.beat(may_check=tick * TICK_SECONDS >= pulse.SETTLE_SECONDS)  # in no thread, since we fork
            time.sleep(TICK_SECONDS)
    finally:
        cluster.stop()
        _attempt(beats.cluster_has_stopped)
    if not stop:
        raise Refusal("The process that watches over the workers has ended.")


def _wake_if_due() -> None:
    due = work.next_due_at()
    if due and due <= clock.now():
        work.wake()


def _attempt(step: Callable[[], object]) -> None:
    """The database may be away for a while, and the workers carry on when it is back."""
    try:
        close_old_connections()
        step()
    except Exception as error:
        log.warning("The workers cannot reach the database: %s", error)
        time.sleep(2)
