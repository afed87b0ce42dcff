"""The median time of an entitlement check, beside an empty DRF view on the same server.

    python -m benchmarks.entitlements [--requests 1000]

It uses SQLite, or with DATABASE_URL a database of its own on that PostgreSQL server. It exits 1 if the check takes more
than 1.5 times as long as the empty view that checks no key.
"""

import argparse
import os
import statistics
import time
from datetime import UTC, datetime

from benchmarks.installation import TYPES, add_accounts, installation, session
from benchmarks.targets import Targets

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
    with session(secret) as client:
        for number in range(accounts + count):
            check = f"api/v1/accounts/account-{number % accounts}/entitlements/{TYPES[0]}"
            for name, path in [(OURS, check), (EMPTY, "empty"), (KEYED, "empty-with-key")]:
                began = time.perf_counter()
                reply = client.get(f"{site}/{path}")
                times[name].append((time.perf_counter() - began) * 1000)
                if reply.status_code != 200 or (name == OURS and reply.json()["remaining"] != 995):
                    raise RuntimeError(f"{name} answered {reply.status_code}: {reply.text}")
    # The first check of each account fills the cache.
    found = {name: statistics.median(spans[accounts:]) for name, spans in times.items()}
    return found | {"First check after a change": statistics.median(times[OURS][:accounts])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--requests", type=int, default=1000, help="to each route")
    parser.add_argument("--accounts", type=int, default=50, help="accounts that the checks are spread over")
    options = parser.parse_args()
    # The rate limit is counted, and never reached.
    with installation(os.environ.get("DATABASE_URL", ""), METERBOOK_API_RATE_LIMIT="1000000") as site:
        secret = add_accounts(options.accounts)
        add_limits_and_usage()
        found = medians(site, secret, options.accounts, options.requests)
    for name, milliseconds in found.items():
        print(f"{name:<52}{milliseconds:>10.2f} ms")
    targets = Targets()
    targets.at_most("Ratio to the empty view", found[OURS] / found[EMPTY], 1.5)
    targets.exit()


if __name__ == "__main__":
    main()
