"""The time and memory that `rehearse` takes for one month of 200 accounts, and of ten times as many.

    python -m benchmarks.rehearsal [--accounts 200] [--small-only]

The accounts are those of examples/adserver, repeated, with their January usage and charges. It runs the real command
with --out, and exits 1 if a target is missed.
"""

import argparse
import csv
import itertools
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.targets import Targets
from config import processes

EXAMPLE = processes.ROOT / "examples" / "adserver"
MONTH = "2026-01"


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file) if row.get("period", row.get("start")) == MONTH]


def copies(rows: list[dict[str, str]], count: int) -> list[dict[str, str]]:
    """These rows for each of ``count`` accounts, which copy the example's accounts in turn."""
    originals = itertools.cycle(row["account_id"] for row in rows_of(EXAMPLE / "accounts.csv"))
    return [
        {**row, "account_id": f"{number:05}"}
        | ({"reference": f"{number}-{row['reference']}"} if "reference" in row else {})
        for number, original in zip(range(count), originals, strict=False)
        for row in rows
        if row["account_id"] == original
    ]


def write_company(folder: Path, accounts: int) -> None:
    folder.mkdir()
    shutil.copy(EXAMPLE / "plans.csv", folder)
    for name in ("accounts.csv", "usage.csv", "charges.csv"):
        rows = copies(rows_of(EXAMPLE / name), accounts)
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def rehearse(accounts: int) -> float:
    """Seconds by the clock, for a run whose every amount is right."""
    with tempfile.TemporaryDirectory(prefix="meterbook-") as scratch:
        folder, out = Path(scratch, "in"), Path(scratch, "out")
        write_company(folder, accounts)
        began = time.perf_counter()
        command = processes.python("config.cli", "rehearse", str(folder), "--out", str(out))
        subprocess.run(command, env=processes.environment(), stdout=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - began
        if rows_of(out / "summary.csv") != copies(rows_of(EXAMPLE.with_name("adserver-expected.csv")), accounts):
            raise RuntimeError("The summary differs from the example's expected amounts.")
        print(f"{accounts:,} accounts: {seconds:.1f} s, {len(list(out.glob('pdf/*'))):,} PDFs")
    return seconds


def largest_process_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--accounts", type=int, default=200)
    parser.add_argument("--small-only", action="store_true", help="leave out the run with ten times the accounts")
    options = parser.parse_args()
    targets = Targets()
    small = rehearse(options.accounts)
    targets.at_most("Seconds", small, 45)
    if not options.small_only:
        targets.at_most("Ratio at ten times the accounts", rehearse(10 * options.accounts) / small, 11)
    targets.at_most("Megabytes in the largest process", largest_process_megabytes(), 500)
    targets.exit()


if __name__ == "__main__":
    main()
