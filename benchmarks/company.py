"""Accounts on the example's fullest plan, taken through their months in this process by the real pipeline."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from config import processes, standins

START = datetime(2026, 1, 17, tzinfo=UTC)
USAGE = {"ST": 2_782_979, "RM": 1_000_001, "CV": 314_689}


class Company:
    """Make it after Django is set up. Each account has been sent its first invoice."""

    def __init__(self, accounts: int) -> None:
        from billing import jobs
        from billing.models import Plan
        from billing.services.accounts import create_account
        from core import imports, work
        from core.models import Merchant
        from sandbox.simulation.customers import Customers
        from sandbox.simulation.driver import Driver

        self.driver, self.customers, self.merchant = Driver(standins.stripe()), Customers({}), Merchant.default()
        self.driver.jump_to(START)
        self.driver.stripe.configure(webhook_delay_seconds=0)
        by: dict[str, Any] = {"merchant": self.merchant, "actor": "benchmark", "now": START}
        work.enqueue(jobs.SYNC_MERCHANT, self.merchant, merchant_id=self.merchant.pk)
        imports.get("plans").run(processes.ROOT / "examples" / "adserver" / "plans.csv", **by)
        terms: dict[str, Any] = {"plan": Plan.objects.get(code="publisher"), "start": self.merchant.period_at(START)}
        self.accounts = [
            create_account(code=f"{n:05}", name=f"Publisher {n}", contacts=[f"ap{n}@example.com"], **terms, **by)
            for n in range(accounts)
        ]
        self.driver.run_for(timedelta(days=4))

    def run_until_finalization(self) -> datetime:
        """Report this month's usage, and stop a minute before Stripe finalizes its invoices. Returns that moment."""
        from billing.models import Draft, UsageType
        from metering.services.totals import Report, record_totals

        month = self.merchant.period_at(self.driver.now)
        kinds = UsageType.objects.filter(code__in=USAGE)
        reports = [Report(account, month, kind, USAGE[kind.code]) for account in self.accounts for kind in kinds]
        record_totals(merchant=self.merchant, reports=reports, source="benchmark", now=self.driver.now)
        self.driver.run_until(month.ends_at(UTC) + timedelta(days=1))
        (moment,) = set(Draft.objects.filter(period=month).values_list("finalizes_at", flat=True))
        assert moment
        self.driver.run_until(moment - timedelta(minutes=1))
        return moment

    def unpaid_invoices(self) -> list[Any]:
        from invoices.models import Invoice

        return list(Invoice.objects.filter(status=Invoice.Status.OPEN).select_related("account"))

    def pay(self, invoices: Sequence[Any]) -> None:
        for invoice in invoices:
            self.customers.pay(invoice)

    def wait_for_workers(self) -> None:
        from django.db.models import Q

        from core.models import Work

        deadline = time.monotonic() + 300
        while Work.objects.filter(Q(run_at__lte=self.driver.now) | Q(state=Work.State.RUNNING)).exists():
            if time.monotonic() > deadline:
                raise RuntimeError(f"The workers did not finish: {list(Work.objects.values('job', 'cause')[:5])}")
            time.sleep(0.1)
