"""How long a legacy history takes to import, and whether the archive's export needs more memory as history grows.

    python -m benchmarks.archive [--invoices 35000] [--times 10]

It runs the real commands on SQLite in a temporary folder, and exits 1 if a target is missed.
"""

import argparse
import os
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from core.periods import Period

MANAGE = Path(__file__).resolve().parent.parent / "manage.py"
MONTHS = list(Period("2012-01").through(Period("2025-12")))
IMPORT_SECONDS = 60
MEMORY_GROWTH = 1.25


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s  {self.cpu_seconds:6.1f} s of CPU  {self.megabytes:5.0f} MB"


def meterbook(home: Path, *arguments: str) -> Cost:
    env = {**os.environ, "METERBOOK_HOME": str(home), "METERBOOK_ISOLATED": "1", "DATABASE_URL": ""}
    log, began = home.with_suffix(".log"), time.monotonic()
    output = [(os.POSIX_SPAWN_OPEN, fd, str(log), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600) for fd in (1, 2)]
    pid = os.posix_spawn(sys.executable, [sys.executable, str(MANAGE), *arguments], env, file_actions=output)
    _, status, usage = os.wait4(pid, 0)
    if status:
        sys.exit(f"`meterbook {arguments[0]}` failed:\n{log.read_text()[-2000:]}")
    megabytes = usage.ru_maxrss / (1024 * 1024 if sys.platform == "darwin" else 1024)
    return Cost(time.monotonic() - began, usage.ru_utime + usage.ru_stime, megabytes)


def write_tables(folder: Path, invoices: int) -> None:
    """Fourteen years of monthly invoices, each with two lines, for as many accounts as that takes."""
    codes = [f"A{number}" for number in range(-(-invoices // len(MONTHS)))]
    keys = [(code, month) for code in codes for month in MONTHS][:invoices]
    tables = {
        "accounts": [
            "account_id,name,email,start",
            *(f"{c},Customer {c},ap{c}@example.com,{MONTHS[0]}" for c in codes),
        ],
        "account_plan_sub": ["acct_id,sub_name,sub_invoice_line,sub_rate", *(f"{c},Pro,Platform,100" for c in codes)],
        "account_plan_usage": ["acct_id,usage_type,usage_max,usage_rate", *(f"{c},ST,,0.0004" for c in codes)],
        "billing_invoice": [
            "inv_uuid,acct_id,inv_number,period,inv_date,total,status",
            *(f"{c}/{month},{c},L{c}/{month},{month},{month.next}-02,300.00,paid" for c, month in keys),
        ],
        "billing_invoice_line": [
            "inv_uuid,description,quantity,amount",
            *(f"{c}/{month},{line}" for c, month in keys for line in ("Platform,1,100.00", "ST,500000,200.00")),
        ],
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))


def multiply(database: Path, times: int) -> None:
    """Copy every invoice in SQL, which takes seconds where importing as many would take minutes."""
    with closing(sqlite3.connect(database)) as db, db:
        (invoices,) = db.execute("SELECT max(id) FROM invoices_invoice").fetchone()
        for table in ("invoices_invoice", "invoices_invoiceline", "invoices_movement", "cutover_legacyinvoice"):
            (last,) = db.execute(f"SELECT max(id) FROM {table}").fetchone()
            columns = [row[1] for row in db.execute(f"PRAGMA table_info({table})")]
            for copy in range(1, times):
                own = dict.fromkeys(["uuid", "pay_token", "key"], "lower(hex(randomblob(16)))")
                own |= {"id": f"id + {last * copy}", "invoice_id": f"invoice_id + {invoices * copy}"}
                values = ", ".join(own.get(column, f'"{column}"') for column in columns)
                db.execute(f"INSERT INTO {table} SELECT {values} FROM {table} WHERE id <= {last}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--invoices", type=int, default=35_000)
    parser.add_argument("--times", type=int, default=10, help="how many times as many the second export holds")
    options = parser.parse_args()
    few, many = options.invoices, options.invoices * options.times

    def measure(label: str, *arguments: str) -> Cost:
        cost = meterbook(home, *arguments)
        print(f"{label:<42}{cost}", flush=True)
        return cost

    with tempfile.TemporaryDirectory(prefix="meterbook-benchmark-") as temporary:
        home, tables = Path(temporary, "home"), Path(temporary, "tables")
        meterbook(home, "migrate")
        write_tables(tables, few)
        imported = measure(f"Import {few:,} invoices", "import_legacy", str(tables))
        small = measure(f"Export {few:,}", "export_archive")
        multiply(home / "meterbook.sqlite3", options.times)
        large = measure(f"Export {many:,}", "export_archive")
        measure(f"Export {many:,} again, with no change", "export_archive")
        measure(f"Verify {many:,}", "verify_archive")

    growth = large.megabytes / small.megabytes
    print(f"Memory for {options.times} times the invoices: {growth:.2f} times (target: under {MEMORY_GROWTH})")
    if imported.seconds > IMPORT_SECONDS or growth > MEMORY_GROWTH:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
