"""Every report, the dashboard and the month-end workbook, over years of history and then with ten times the accounts.

    DATABASE_URL=postgres://localhost/postgres python -m benchmarks.reports

It makes a database of its own on that server and drops it afterwards. It exits 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import django
from django.core.management import call_command
from django.db import connection

from benchmarks.database import own_database
from config.processes import collect_garbage_rarely

DASHBOARD, WORKBOOK = "Dashboard", "Workbook"
QUERIES_MS = 50
WHOLE_MS = {DASHBOARD: 300, WORKBOOK: 2000}
SCALE = 10


class Timing(NamedTuple):
    queries: float
    whole: float


def by_the_clock(task: Callable[[], object]) -> Timing:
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


def by_processor_time(task: Callable[[], object]) -> Timing:
    """That of our connection's server process, and of both. It needs Linux, with PostgreSQL on this machine."""
    with connection.cursor() as cursor:
        cursor.execute("SET max_parallel_workers_per_gather = 0")  # or other processes would do part of the work
    counters = Path(f"/proc/{connection.connection.info.backend_pid}/schedstat")
    before, began = int(counters.read_text().split()[0]), time.process_time()
    task()
    server = (int(counters.read_text().split()[0]) - before) / 1e6
    return Timing(server, server + (time.process_time() - began) * 1000)


def measure(
    accounts: int, years: int, rounds: int, timed: Callable[[Callable[[], object]], Timing]
) -> dict[str, Timing]:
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

    tasks: dict[str, Callable[[], object]] = {name: partial(report, name) for name in sorted(REPORTS)}
    tasks |= {DASHBOARD: dashboard, WORKBOOK: partial(workbook.export, merchant, month, "xlsx", now)}
    # The best of the rounds: other work on the machine only ever adds time.
    runs = {name: [timed(task) for _ in range(rounds)] for name, task in tasks.items()}
    return {name: Timing(*map(min, zip(*timings, strict=True))) for name, timings in runs.items()}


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

    collect_garbage_rarely()  # as the product's own processes do
    timed = by_processor_time if options.cpu else by_the_clock
    results: list[dict[str, Timing]] = [{}, {}]
    with tempfile.TemporaryDirectory(prefix="meterbook-") as home:
        for index, scale in enumerate([1] if options.small_only else [1, SCALE]):
            with own_database(server_url) as database_url:  # under the same name each time
                os.environ.update(
                    DJANGO_SETTINGS_MODULE="config.settings",
                    DATABASE_URL=database_url,
                    METERBOOK_HOME=home,
                    METERBOOK_ISOLATED="1",
                )
                django.setup()
                results[index] = measure(options.accounts * scale, options.years, options.rounds, timed)
                connection.close()
    sys.exit(0 if judge(*results) else 1)


if __name__ == "__main__":
    main()
