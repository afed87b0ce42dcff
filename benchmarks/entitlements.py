"""The median time of an entitlement check, beside an empty DRF view on the same server.

    python -m benchmarks.entitlements [--requests 1000]

It uses SQLite, or with DATABASE_URL a database of its own on that PostgreSQL server. It exits 1 if the check takes more
than 1.5 times as long as the empty view that checks no key.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import requests
from django.conf import settings

from benchmarks.ingestion import TYPES, own_database, set_up
from config import ports, processes

TARGET = 1.5
OURS, EMPTY, KEYED = "Entitlement check", "Empty view", "Empty view that checks a key"


def add_limits_and_usage() -> None:
    from billing.models import Account, Plan, UsageType
    from core.models import Merchant
    from metering.services.events import Event, record_events
    from metering.services.grants import set_grant

    now, kinds = datetime.now(UTC), list(UsageType.objects.all())
    set_grant(holder=Plan.objects.get(), feature=TYPES[0], limit=1000, actor="benchmark", now=now)
    events = [Event(f"{row.pk}-{kind}", row.pk, kind.pk, 5, now) for row in Account.objects.all() for kind in kinds]
    record_events(merchant=Merchant.default(), events=events, now=now)


def medians(site: str, secret: str, accounts: int, count: int) -> dict[str, float]:
    """In milliseconds, as a client on one kept-alive connection sees it. The routes take turns, request by request."""
    times: dict[str, list[float]] = {OURS: [], EMPTY: [], KEYED: []}
    with requests.Session() as session:
        session.trust_env = False
        session.headers["Authorization"] = f"Bearer {secret}"
        for number in range(accounts + count):
            check = f"api/v1/accounts/account-{number % accounts}/entitlements/{TYPES[0]}"
            for name, path in [(OURS, check), (EMPTY, "empty"), (KEYED, "empty-with-key")]:
                began = time.perf_counter()
                reply = session.get(f"{site}/{path}")
                times[name].append((time.perf_counter() - began) * 1000)
                if reply.status_code != 200 or (name == OURS and reply.json()["remaining"] != 995):
                    raise RuntimeError(f"{name} answered {reply.status_code}: {reply.text}")
    # The first check of each account fills the cache.
    found = {name: statistics.median(spans[accounts:]) for name, spans in times.items()}
    return found | {"First check after a change": statistics.median(times[OURS][:accounts])}


def serve(descriptor: int) -> None:
    from config.web import WebServer

    settings.ROOT_URLCONF = "benchmarks.empty_drf"
    WebServer(descriptor).run()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--requests", type=int, default=1000, help="to each route")
    parser.add_argument("--accounts", type=int, default=50, help="accounts that the checks are spread over")
    parser.add_argument("--serve", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve is not None:
        serve(options.serve)
        return

    with ExitStack() as stack:
        server_url = os.environ.get("DATABASE_URL", "")
        database_url = stack.enter_context(own_database(server_url)) if server_url.startswith("postgres") else ""
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix="meterbook-"))
        children = stack.enter_context(processes.Children())
        listener = stack.enter_context(ports.listen(ports.LOOPBACK, 0))
        site = f"http://{ports.LOOPBACK}:{listener.getsockname()[1]}"
        os.environ.update(
            DJANGO_SETTINGS_MODULE="config.settings",
            DATABASE_URL=database_url,
            METERBOOK_HOME=home,
            METERBOOK_ISOLATED="1",
            METERBOOK_SANDBOX_STRIPE_URL=site,  # nothing here calls Stripe, so no stand-in need be started
            METERBOOK_API_RATE_LIMIT="1000000",  # counted, and never reached
        )
        secret = set_up(options.accounts)
        add_limits_and_usage()
        command = processes.python("benchmarks.entitlements", "--serve", str(listener.fileno()))
        children.start("web server", command, pass_fds=[listener.fileno()])
        listener.close()
        found = medians(site, secret, options.accounts, options.requests)

    for name, milliseconds in found.items():
        print(f"{name:<44}{milliseconds:>8.2f} ms")
    ratio = found[OURS] / found[EMPTY]
    print(f"{'Ratio to the empty view':<44}{ratio:>8.2f} ({'meets' if ratio <= TARGET else 'MISSES'} {TARGET})")
    print(f"{'Ratio to the empty view that checks a key':<44}{found[OURS] / found[KEYED]:>8.2f}")
    sys.exit(0 if ratio <= TARGET else 1)


if __name__ == "__main__":
    main()
