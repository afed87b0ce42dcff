"""The time to acknowledge a Stripe webhook, beside an empty view, with Stripe quick and with Stripe slow.

    DATABASE_URL=postgres://localhost/postgres python -m benchmarks.webhooks

The events are the stand-in's own, for invoices that customers pay. Each is posted over HTTP to the real web server
while a real worker reads the invoices. It exits 1 if a target is missed.
"""

import argparse
import statistics
import time
from collections.abc import Callable

from benchmarks.company import Company
from benchmarks.installation import installation, postgres_url, session, workers
from benchmarks.targets import NOISE, Targets
from config import standins

SLOW_SECONDS = 2


def ratio(site: str, name: str, cause_events: Callable[[], object], delay: float) -> float:
    """The median acknowledgement over the median of an empty view that is sent the same request just before."""
    stripe, ours, empty = standins.stripe(), list[float](), list[float]()
    cause_events()
    stripe.observers[:] = [lambda exchange: time.sleep(delay)]
    with session() as client:

        def post(url: str, body: bytes, headers: dict[str, str]) -> int:
            for target, times in ((f"{site}/empty", empty), (url, ours)):
                began = time.perf_counter()
                client.post(target, body, headers=headers).raise_for_status()
                times.append((time.perf_counter() - began) * 1000)
            return 200

        count = stripe.deliver_webhooks(post)
    stripe.observers.clear()
    print(f"{name}: {count} webhooks, {statistics.median(ours):.2f} ms; empty view {statistics.median(empty):.2f} ms")
    return statistics.median(ours) / statistics.median(empty)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--accounts", type=int, default=120)
    options = parser.parse_args()
    with installation(postgres_url()) as site:
        company = Company(options.accounts)
        unpaid = company.unpaid_invoices()
        with workers(1):
            ratio(site, "Warming up", lambda: company.pay(unpaid[0::3]), 0)
            company.wait_for_workers()
            quick = ratio(site, "Stripe is quick", lambda: company.pay(unpaid[1::3]), 0)
            company.wait_for_workers()
            slow = ratio(site, f"Stripe takes {SLOW_SECONDS} s", lambda: company.pay(unpaid[2::3]), SLOW_SECONDS)
    targets = Targets()
    targets.at_most("Ratio to the empty view", quick, 3)
    targets.at_most("The same with Stripe slow", slow, 3)
    targets.at_most("Ratio of slow to quick", slow / quick, 1 + NOISE)
    targets.exit()


if __name__ == "__main__":
    main()
