"""From a finalized invoice to its email being handed over, beside a bare xhtml2pdf render of the same invoice.

    DATABASE_URL=postgres://localhost/postgres python -m benchmarks.delivery

Stripe's stand-in finalizes a month's invoices, and its webhooks go over HTTP to the real web server. The clock runs
from the first webhook until the workers have nothing left to do. Months alternate between one worker and two, and the
first few invoices of each are not timed, so that every worker has loaded its fonts. It exits 1 on a miss.
"""

import argparse
import io
import json
import logging
import statistics
import time
from collections import defaultdict
from typing import Any

from benchmarks.company import Company
from benchmarks.installation import installation, postgres_url, session, workers
from benchmarks.targets import Targets
from config import standins

WARM_UP = 8


def month_end(company: Company, worker_count: int) -> tuple[float, float]:
    """Milliseconds, and reads from Stripe, for each invoice."""
    from core.models import Email

    stripe, webhooks, reads = standins.stripe(), defaultdict[str, list[Any]](list), list[bool]()

    def hold_back(url: str, body: bytes, headers: dict[str, str]) -> int:
        webhooks[json.loads(body)["data"]["object"]["id"]].append((url, body, headers))
        return 200

    company.driver.jump_to(company.run_until_finalization())
    stripe.deliver_webhooks(hold_back)
    sent = Email.objects.filter(kind="invoice", state=Email.State.SENT)
    sent_before, invoices = sent.count(), list(webhooks.values())
    with workers(worker_count), session() as client:
        stripe.observers[:] = [lambda exchange: reads.append(exchange.method == "GET")]
        for wave in (invoices[:WARM_UP], invoices[WARM_UP:]):
            reads.clear()
            began = time.perf_counter()
            for url, body, headers in (webhook for invoice in wave for webhook in invoice):
                client.post(url, body, headers=headers).raise_for_status()
            company.wait_for_workers()
            seconds = time.perf_counter() - began
        stripe.observers.clear()
    if not sent.count() - sent_before == len(invoices) == len(company.accounts):
        raise RuntimeError(f"{sent.count() - sent_before} emails went out for {len(company.accounts)} accounts.")
    return seconds * 1000 / len(wave), sum(reads) / len(wave)


def bare_milliseconds() -> float:
    """``pisa.CreatePDF`` on the HTML of the latest invoice, with xhtml2pdf's built-in fonts."""
    from xhtml2pdf import pisa

    from invoices.models import Invoice
    from invoices.pdf import rendering, templating, variables
    from invoices.selectors.documents import document_of

    logging.getLogger("xhtml2pdf").setLevel(logging.ERROR)
    html = templating.fill(rendering.default_template(), variables.variables(document_of(Invoice.objects.latest("pk"))))
    times = []
    for _ in range(30):
        began = time.perf_counter()
        if pisa.CreatePDF(html, dest=io.BytesIO()).err:
            raise RuntimeError("The bare render failed.")
        times.append((time.perf_counter() - began) * 1000)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--invoices", type=int, default=60, help="timed in each month")
    parser.add_argument(
        "--rounds", type=int, default=2, help="months for each number of workers; the median is reported"
    )
    options = parser.parse_args()
    times: dict[int, list[float]] = {1: [], 2: []}
    bare, reads = [], []
    with installation(postgres_url()):
        company = Company(WARM_UP + options.invoices)
        for count in [1, 2] * options.rounds:
            milliseconds, read_count = month_end(company, count)
            times[count].append(milliseconds)
            reads.append(read_count)
            bare.append(bare_milliseconds())
            company.pay(company.unpaid_invoices())
    one, two, render = statistics.median(times[1]), statistics.median(times[2]), statistics.median(bare)
    for name, figure in (("Bare render", render), ("One worker", one), ("Two workers", two)):
        print(f"{name:<52}{figure:>10.1f} ms an invoice")
    targets = Targets()
    targets.at_most("Ratio to the bare render", one / render, 3)
    targets.at_most("Stripe reads for each invoice", max(reads), 4)
    targets.at_least("Speed of two workers over one", one / two, 1.6)
    targets.exit()


if __name__ == "__main__":
    main()
