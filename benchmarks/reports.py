"""Every report, the dashboard and the month-end workbook, over years of history and then with ten times the accounts.

    DATABASE_URL=postgres://localhost/postgres python -m benchmarks.reports

It makes databases of its own on that server and drops them afterwards. It exits 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import django
from django.core.management import call_command
from django.db import connection, connections

from benchmarks.database import own_database
from config.processes import collect_garbage_rarely

DASHBOARD, WORKBOOK = "Dashboard", "Workbook"
QUERIES_MS = 50
WHOLE_MS = {DASHBOARD: 300, WORKBOOK: 2000}
SCALE = 10
LONG_MS = 2000

Task = Callable[[], object]


class Timing(NamedTuple):
    queries: float
    whole: float


def by_the_clock(task: Task) -> Timing:
    spent = 0.0

    def watch(execute: Callable[..., Any], *arguments: Any) -> Any:
        nonlocal spent
        began = time.perf_counter()
        result = execute(*arguments)
        spent += time.perf_counter() - began
        return result

    began = time.perf_counter()
    with connection.execute_wrapper(watch):
        task()
    return Timing(spent * 1000, (time.perf_counter() - began) * 1000)


def by_processor_time(task: Task) -> Timing:
    """That of our connection's server process, and of both. It needs Linux, with PostgreSQL on this machine."""
    with connection.cursor() as cursor:
        cursor.execute("SET max_parallel_workers_per_gather = 0")  # or other processes would do part of the work
    counters = Path(f"/proc/{connection.connection.info.backend_pid}/schedstat")
    before, began = int(counters.read_text().split()[0]), time.process_time()
    task()
    server = (int(counters.read_text().split()[0]) - before) / 1e6
    return Timing(server, server + (time.process_time() - began) * 1000)


def prepare(accounts: int, years: int) -> dict[str, Task]:
    """Fill the current database, and give what is to be timed in it."""
    from django.contrib.auth.models import User
    from django.test import Client

    from benchmarks import history
    from reports import workbook
    from reports.framework import REPORTS, ask, run
    from reports.selectors.receivables import roll_forward

    print(f"Storing {accounts:,} accounts and {years} years...", file=sys.stderr)
    call_command("migrate", verbosity=0)
    now = datetime.now(UTC)
    merchant = history.build(accounts, years, now)
    month = merchant.period_at(now).previous
    if [roll.difference for roll in roll_forward(merchant, month)] != [0]:
        raise RuntimeError("The history does not tie out.")
    browser = Client(headers={"host": "localhost"})
    browser.force_login(User.objects.create_superuser("benchmark"))

    def report(name: str) -> None:
        for asked in ask(REPORTS[name], merchant, now, {}):
            run(REPORTS[name], asked)

    def dashboard() -> None:
        if (status := browser.get("/admin/").status_code) != 200:
            raise RuntimeError(f"The dashboard answered {status}.")

    tasks: dict[str, Task] = {name: partial(report, name) for name in sorted(REPORTS)}
    return tasks | {DASHBOARD: dashboard, WORKBOOK: partial(workbook.export, merchant, month, "xlsx", now)}


def best(task: Task, rounds: int, timed: Callable[[Task], Timing]) -> Timing:
    """Other work on the machine only ever adds time. A long run evens that out by itself, so two of those will do."""
    runs = [timed(task) for _ in range(min(rounds, 2))]
    if runs[-1].whole < LONG_MS:
        runs += [timed(task) for _ in range(rounds - 2)]
    return Timing(*map(min, zip(*runs, strict=True)))


def judge(small: dict[str, Timing], large: dict[str, Timing]) -> bool:
    print(f"{'In milliseconds':<26}{'Queries':>9}{'Whole':>9}" + (f"{'Queries':>9}{'Whole':>9}  Growth" * bool(large)))
    has_met = True
    for name, timing in small.items():
        figure, target = (timing.whole, WHOLE_MS[name]) if name in WHOLE_MS else (timing.queries, QUERIES_MS)
        line, misses = f"{name:<26}{timing.queries:>9.0f}{timing.whole:>9.0f}", [f"{target} ms"] * (figure >= target)
        if name in large:
            growth = large[name].whole / timing.whole
            line += f"{large[name].queries:>9.0f}{large[name].whole:>9.0f}{growth:>8.1f}"
            misses += [f"{SCALE} times"] * (growth > SCALE)
        print(line + (f"  MISSES {' and '.join(misses)}" if misses else ""))
        has_met &= not misses
    return has_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--accounts", type=int, default=200)
    parser.add_argument("--years", type=int, default=14)
    parser.add_argument("--rounds", type=int, default=5, help="runs of each; the best is reported")
    parser.add_argument("--small-only", action="store_true", help="leave out the run with ten times the accounts")
    parser.add_argument("--cpu", action="store_true", help="count processor time, for a machine that is busy")
    options = parser.parse_args()
    if not (server_url := os.environ.get("DATABASE_URL", "")).startswith("postgres"):
        parser.error("set DATABASE_URL to a PostgreSQL server on which you may create a database")

    timed = by_processor_time if options.cpu else by_the_clock
    results: list[dict[str, Timing]] = [{}, {}]
    with tempfile.TemporaryDirectory(prefix="meterbook-") as home, ExitStack() as stack:
        os.environ.update(DJANGO_SETTINGS_MODULE="config.settings", METERBOOK_HOME=home, METERBOOK_ISOLATED="1")
        django.setup()
        sizes = []
        for scale in [1] if options.small_only else [1, SCALE]:
            database_url = stack.enter_context(own_database(server_url, suffix=f"_{scale}"))
            connections["default"] = own = connections["default"].copy()
            own.settings_dict["NAME"] = urlsplit(database_url).path[1:]
            stack.callback(own.close)
            sizes.append((own, prepare(options.accounts * scale, options.years)))
        collect_garbage_rarely()  # as the product's own processes do, once they are loaded
        # The two sizes take turns, so that a machine whose speed drifts does not pass for growth.
        for name in sizes[0][1]:
            for result, (own, tasks) in zip(results, sizes, strict=False):
                connections["default"] = own
                result[name] = best(tasks[name], options.rounds, timed)
    sys.exit(0 if judge(*results) else 1)


if __name__ == "__main__":
    main()
