"""How many reads from Stripe reconciliation makes in a month.

    python -m benchmarks.reconciliation_reads [ACCOUNTS]

Each account has three usage types and pays by invoice. Every check runs on its schedule for 30 days around a month end.
"""

import os
import sys
import tempfile
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import django

PLANS = Path(__file__).parent.parent / "examples" / "adserver" / "plans.csv"


def measure(accounts: int) -> Counter[str]:
    from billing import jobs
    from config import standins
    from core import database, imports, work
    from core.models import Merchant
    from core.tables import Source
    from reconciliation.kinds import EVERY
    from reconciliation.models import Discrepancy
    from reconciliation.services import runs
    from reconciliation.services.quickbooks import connection
    from sandbox.quickbooks import Acodei
    from sandbox.simulation.customers import Customers
    from sandbox.simulation.driver import Driver

    database.prepare()
    stripe, quickbooks, merchant = standins.stripe(), standins.quickbooks(), Merchant.default()
    driver, codes = Driver(stripe), range(accounts)
    driver.each_day.append(Customers({str(code): code % 12 for code in codes}).pay_what_is_due)
    driver.jump_to(start := datetime(2026, 1, 17, tzinfo=UTC))
    files = {
        "plans": PLANS.read_text(),
        "accounts": "account_id,name,email,plan,start\n"
        + "".join(f"{code},Customer {code},ap{code}@example.com,publisher,2026-01\n" for code in codes),
        "usage": "account_id,period,usage_type,quantity\n"
        + "".join(f"{code},2026-01,{kind},{900_000 + code}\n" for code in codes for kind in ("ST", "RM", "CV")),
    }
    for name, text in files.items():
        imports.get(name).run(Source(f"{name}.csv", text.encode()), merchant=merchant, actor="benchmark", now=start)
    work.enqueue(jobs.SYNC_MERCHANT, merchant, merchant_id=merchant.pk)
    answer = quickbooks.grant(connection.redirect_uri())
    books_id = connection.books_of(merchant).pk
    connection.connect(books_id=books_id, code=answer["code"], realm_id=answer["realmId"], actor="benchmark", now=start)
    quickbooks.before_query = lambda: None  # Acodei's reads are not ours
    acodei = Acodei(quickbooks.company, quickbooks.clock, stripe.url)

    calls: list[str] = []
    reads = Counter[str]()
    stripe.observers.append(lambda exchange: calls.append(exchange.method))
    for hour in range(1, 30 * 24 + 1):
        driver.run_until(start + timedelta(hours=hour))
        if hour % 24 == 0:
            acodei.sync()
        for area, every in EVERY.items():
            if not timedelta(hours=hour) % every:
                calls.clear()
                run = runs.run_check(merchant=merchant, area=area, actor="benchmark", now=driver.now)
                assert not run.not_checked, run.not_checked
                reads[area] += calls.count("GET")
    assert not Discrepancy.objects.exists(), list(Discrepancy.objects.values_list("kind", "title")[:5])
    return reads


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(METERBOOK_HOME=home, METERBOOK_ISOLATED="1", METERBOOK_THROWAWAY="1", DATABASE_URL="")
        os.environ["DJANGO_SETTINGS_MODULE"] = "config.settings"
        django.setup()
        reads = measure(int(sys.argv[1]) if sys.argv[1:] else 200)
    for area, count in [*reads.items(), ("total", reads.total())]:
        print(f"{area:<8}{count:>7,}")


if __name__ == "__main__":
    main()
