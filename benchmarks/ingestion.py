"""Events a second through the API, beside a bare psycopg insert and a stock DRF serializer.

    DATABASE_URL=postgres://localhost/postgres python -m benchmarks.ingestion [--prefill 10000000]

It makes a database of its own on that server and drops it afterwards. It exits 1 if a target is missed.
"""

import argparse
import json
import multiprocessing
import os
import random
import statistics
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import django
import psycopg
import requests
from django.conf import settings
from django.core.management import call_command
from django.db import connection
from tqdm import tqdm

from benchmarks.database import own_database
from config import ports, processes

CLIENTS = WEB_PROCESSES = 2
BATCH = 1000
TYPES = ["ST", "RM", "CV"]
OURS, BARE, STOCK = "Meterbook", "Bare psycopg insert", "Stock DRF serializer"

BASELINE_TABLE = """
    CREATE TABLE {0} (id text PRIMARY KEY, account_id text, usage_type text, quantity bigint, timestamp timestamptz);
    CREATE INDEX ON {0} (account_id, timestamp)
"""
BARE_INSERT = """
    INSERT INTO bare SELECT * FROM unnest(%b::text[], %b::text[], %b::text[], %b::bigint[], %b::timestamptz[])
    ON CONFLICT DO NOTHING
"""
# Filler for the events table's index: the rows are in no total.
PREFILL = """
    INSERT INTO metering_usageevent
        (merchant_id, event_id, account_id, usage_type_id, quantity, occurred_at, received_at)
    SELECT 1, gen_random_uuid()::text AS id, 1, 1, 0, now(), now() FROM generate_series(1, %s) ORDER BY id
"""


@dataclass(frozen=True)
class Bench:
    database_url: str
    site: str
    secret: str
    accounts: int
    batches: int

    def events(self, seed: int) -> list[dict[str, Any]]:
        """Random ids, spread over every account and type: the hardest case for the index and for the totals."""
        chance, month = random.Random(seed), datetime.now(UTC).replace(day=1, hour=0, microsecond=0)
        return [
            {
                "id": str(uuid.UUID(int=chance.getrandbits(128))),
                "account_id": f"account-{chance.randrange(self.accounts)}",
                "usage_type": chance.choice(TYPES),
                "quantity": chance.randrange(1, 1000),
                "timestamp": month + timedelta(seconds=chance.randrange(86_400)),
            }
            for _ in range(BATCH)
        ]

    def client(self, path: str, seeds: range, start: Any) -> tuple[float, float]:
        """Send a batch for each seed, and return when the first left and the last was acknowledged."""
        batches = [self.events(seed) for seed in seeds]
        with ExitStack() as cleanup:
            send: Callable[[Any], int]
            payloads: list[Any]
            if path == BARE:
                database = cleanup.enter_context(psycopg.connect(self.database_url, autocommit=True))
                payloads = [[[event[name] for event in batch] for name in batch[0]] for batch in batches]
                send = lambda columns: database.execute(BARE_INSERT, columns).rowcount  # noqa: E731
            else:
                session = cleanup.enter_context(self.session())
                url = self.site + ("/api/v1/usage/events" if path == OURS else "/stock")
                payloads = [json.dumps(batch, default=datetime.isoformat).encode() for batch in batches]
                send = lambda body: session.post(url, body).json().get("accepted", 0)  # noqa: E731
            start.wait()
            began = time.time()
            accepted = sum(map(send, payloads))
            if accepted != len(batches) * BATCH:
                raise RuntimeError(f"{path} accepted {accepted:,} of {len(batches) * BATCH:,} events")
            return began, time.time()

    def session(self) -> requests.Session:
        session = requests.Session()
        session.trust_env = False
        # A connection for each batch, or both clients could be kept alive by the same web process.
        session.headers.update(
            {"Authorization": f"Bearer {self.secret}", "Content-Type": "application/json", "Connection": "close"}
        )
        return session

    def rates(self, turns: range) -> dict[str, float]:
        """The median rate of each path. They take turns, so that a busy moment weighs on all of them."""
        rates: dict[str, list[float]] = {OURS: [], BARE: [], STOCK: []}
        context = multiprocessing.get_context("spawn")
        with context.Manager() as manager, context.Pool(CLIENTS) as pool:
            start = manager.Barrier(CLIENTS)
            for turn in tqdm(turns, desc="Measuring", ncols=90):
                first = turn * CLIENTS * self.batches
                seeds = range(first, first + CLIENTS * self.batches)
                for path, found in rates.items():
                    spans = pool.starmap(self.client, [(path, seeds[n::CLIENTS], start) for n in range(CLIENTS)])
                    found.append(len(seeds) * BATCH / (max(end for _, end in spans) - min(at for at, _ in spans)))
        return {path: statistics.median(found) for path, found in rates.items()}

    def read_milliseconds(self) -> float:
        with self.session() as session:
            replies = [session.get(f"{self.site}/api/v1/accounts/account-0/usage") for _ in range(100)]
        replies[-1].raise_for_status()
        return statistics.median(reply.elapsed.total_seconds() for reply in replies) * 1000


def set_up(accounts: int) -> str:
    """Make the tables and the accounts, and return an API key."""
    django.setup()
    from billing.pricing import Model, Rule, Tier
    from billing.services.accounts import create_account
    from billing.services.keys import create_key
    from billing.services.plans import PriceSpec, save_plan
    from core.models import Merchant

    call_command("migrate", verbosity=0)
    merchant, now = Merchant.default(), datetime.now(UTC)
    common: dict[str, Any] = {"merchant": merchant, "actor": "benchmark", "now": now}
    rule = Rule(Model.PER_UNIT, "USD", (Tier(None, Decimal("0.28")),), 1000)
    plan = save_plan(code="standard", prices=[PriceSpec(kind, rule, kind) for kind in TYPES], **common)[0].plan
    for number in range(accounts):
        code, start = f"account-{number}", merchant.period_at(now)
        create_account(code=code, name=code, contacts=["ap@example.com"], plan=plan, start=start, **common)
    return create_key(name="benchmark", **common)[1]


def serve(descriptor: int) -> None:
    """The product's own web server, with the stock route added."""
    from config.web import WebServer

    settings.ROOT_URLCONF = "benchmarks.stock_drf"
    WebServer(descriptor).run()


def measure(bench: Bench, rounds: int, prefill: int) -> bool:
    with connection.cursor() as cursor:
        cursor.execute(BASELINE_TABLE.format("bare"))
        cursor.execute(BASELINE_TABLE.format("stock"))
    bench.rates(range(1))  # creates the totals and warms every process
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")
    rates, read = bench.rates(range(1, 1 + rounds)), bench.read_milliseconds()
    ratios = [("to the bare insert", rates[OURS] / rates[BARE], 0.5), ("to stock DRF", rates[OURS] / rates[STOCK], 2)]
    for path, rate in rates.items():
        print(f"{path:<40}{rate:>10,.0f} events a second")
    print(f"{'Reading an account’s month':<40}{read:>10.1f} ms")

    if prefill:
        print(f"Storing {prefill:,} events...", file=sys.stderr)
        with connection.cursor() as cursor:
            cursor.execute(PREFILL, [prefill])
            cursor.execute("VACUUM ANALYZE metering_usageevent")
        full = bench.rates(range(1 + rounds, 1 + 2 * rounds))[OURS]
        print(f"{f'Meterbook with {prefill:,} stored':<40}{full:>10,.0f} events a second")
        print(f"{f'Reading with {prefill:,} stored':<40}{bench.read_milliseconds():>10.1f} ms")
        ratios.append(("of full to empty", full / rates[OURS], 0.7))

    for name, ratio, target in ratios:
        print(f"{f'Ratio {name}':<40}{ratio:>10.2f} ({'meets' if ratio >= target else 'MISSES'} {target})")
    return all(ratio >= target for _, ratio, target in ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5, help="turns for each path; the median is reported")
    parser.add_argument("--batches", type=int, default=20, help="batches of 1,000 from each client in each turn")
    parser.add_argument("--accounts", type=int, default=200, help="accounts that each batch is spread over")
    parser.add_argument("--prefill", type=int, default=0, metavar="N", help="then store N events and measure again")
    parser.add_argument("--serve", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve is not None:
        serve(options.serve)
        return
    if not os.environ.get("DATABASE_URL", "").startswith("postgres"):
        parser.error("set DATABASE_URL to a PostgreSQL server on which you may create a database")

    with (
        own_database(os.environ["DATABASE_URL"]) as database_url,
        tempfile.TemporaryDirectory(prefix="meterbook-") as home,
        processes.Children() as children,
        ports.listen(ports.LOOPBACK, 0) as listener,
    ):
        site = f"http://{ports.LOOPBACK}:{listener.getsockname()[1]}"
        os.environ.update(
            DJANGO_SETTINGS_MODULE="config.settings",
            DATABASE_URL=database_url,
            METERBOOK_HOME=home,
            METERBOOK_ISOLATED="1",
            METERBOOK_SANDBOX_STRIPE_URL=site,  # nothing here calls Stripe, so no stand-in need be started
            METERBOOK_WEB_PROCESSES=str(WEB_PROCESSES),
        )
        secret = set_up(options.accounts)
        command = processes.python("benchmarks.ingestion", "--serve", str(listener.fileno()))
        children.start("web server", command, pass_fds=[listener.fileno()])
        listener.close()  # the server has its own copy, so if it dies the clients fail and do not wait
        bench = Bench(database_url, site, secret, options.accounts, options.batches)
        sys.exit(0 if measure(bench, options.rounds, options.prefill) else 1)


if __name__ == "__main__":
    main()
