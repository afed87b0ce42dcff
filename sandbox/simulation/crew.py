"""More processes to share a simulation's work, one for each spare core. They act only while the clock stands still."""

import os
import select
import subprocess
import sys
from typing import IO, Self, cast

from config import processes, standins
from core.errors import Refusal
from sandbox.simulation import sqlite

# SQLite has one writer, so more than this would only queue.
MOST_WORKERS = 3
NUDGE, DID_A_JOB, IDLE = b"!", b"+", b"."


class Crew:
    def __init__(self) -> None:
        sqlite.hurry()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._workers = [
            subprocess.Popen(
                processes.python(__name__),
                env=processes.environment() | {standins.STRIPE_URL_VARIABLE: ""},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                process_group=0,  # Ctrl-C reaches only us; a worker ends when its input closes, however we end
            )
            for _ in range(min(cores - 1, MOST_WORKERS))
        ]
        self._input_of = {cast(IO[bytes], worker.stdout): cast(IO[bytes], worker.stdin) for worker in self._workers}
        self._idle: set[IO[bytes]] = set()
        self._busy: set[IO[bytes]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for output, worker in zip(self._input_of, self._workers, strict=True):
            if output not in self._busy:
                worker.kill()
            worker.communicate()

    def nudge(self) -> None:
        """Have idle workers look for work."""
        self._listen(timeout=0)
        for output in self._idle:
            self._input_of[output].write(NUDGE)
        self._busy |= self._idle
        self._idle = set()

    def wait(self) -> bool:
        """Wait for news from a busy worker, which may have left more to do. False when none was busy."""
        if not self._busy:
            return False
        self._listen(timeout=None)
        return True

    def _listen(self, timeout: float | None) -> None:
        for output in select.select(list(self._input_of), [], [], timeout)[0]:
            news = output.read(4096)
            if not news:
                raise Refusal("A worker process ended unexpectedly.")
            if news.endswith(IDLE):
                self._busy.discard(output)
                self._idle.add(output)


def _work() -> None:
    import django

    sandbox = standins.stripe()
    django.setup()
    processes.collect_garbage_rarely()
    from sandbox.simulation.driver import Driver

    sqlite.hurry()
    driver = Driver(sandbox, on_job=lambda: os.write(sys.stdout.fileno(), DID_A_JOB))
    try:
        while os.write(sys.stdout.fileno(), IDLE) and os.read(sys.stdin.fileno(), 1):
            driver.settle()
    except BrokenPipeError:
        pass


if __name__ == "__main__":
    _work()
