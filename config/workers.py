"""The worker cluster: django-q2's, with a heartbeat, a prompt stop, and a wake-up when work falls due."""

import itertools
import logging
import signal
import time
from collections.abc import Callable

from django.core.cache import cache
from django.db import close_old_connections, connections
from django_q.cluster import Cluster

from core import clock, work
from core.errors import Refusal

log = logging.getLogger(__name__)

HEARTBEAT_KEY = "workers.heartbeat"
TICK_SECONDS = 0.5
HEARTBEAT_TICKS = 20


def are_running() -> bool:
    return bool(cache.get(HEARTBEAT_KEY))


def run() -> None:
    """Work until Ctrl-C or SIGTERM. Each worker then finishes the job in hand and takes no other."""
    connections.close_all()  # a fork must not share one
    cluster = Cluster()
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: stop.append(number))
    work.stopping.register("cluster", lambda: cluster.stop_event.is_set())
    cluster.start()
    try:
        for tick in itertools.count():
            if stop or not cluster.sentinel.is_alive():
                break
            _attempt(_wake_if_due)
            if tick % HEARTBEAT_TICKS == 0:
                _attempt(lambda: cache.set(HEARTBEAT_KEY, True, timeout=3 * HEARTBEAT_TICKS * TICK_SECONDS))
            time.sleep(TICK_SECONDS)
    finally:
        cluster.stop()
        _attempt(lambda: cache.delete(HEARTBEAT_KEY))
    if not stop:
        raise Refusal("The process that watches over the workers has ended.")


def _wake_if_due() -> None:
    due = work.next_due_at()
    if due and due <= clock.now():
        work.wake()


def _attempt(step: Callable[[], object]) -> None:
    """The database or the cache may be away for a while, and the workers carry on when it is back."""
    try:
        close_old_connections()
        step()
    except Exception as error:
        log.warning("The workers cannot reach the database or the cache: %s", error)
        time.sleep(2)
