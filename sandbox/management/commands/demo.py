from argparse import ArgumentParser
from datetime import UTC, datetime
from typing import Any

from django.conf import settings
from django.db import connection

from billing.models import Account, Plan
from config import logins, ports, server, standins
from core import commands
from core.errors import Refusal
from invoices.models import Invoice
from sandbox.simulation.customers import Customers
from sandbox.simulation.demo import (
    billing,
    books,
    commitments,
    company,
    contracts,
    corrections,
    cutover,
    dunning,
    limits,
    month_end,
    payments,
    portal,
    trends,
)
from sandbox.simulation.demo.script import Bookmark, Script, play
from sandbox.simulation.driver import Driver

SCENES = [
    billing,
    commitments,
    contracts,
    corrections,
    payments,
    dunning,
    books,
    cutover,
    limits,
    trends,
    portal,
    month_end,
]


class Command(commands.Command):
    help = "Build a lived-in company in the sandbox by running the real pipeline, then serve it. Safe to rerun."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=ports.number, help="remembered for later commands; 8000 at first")
        parser.add_argument("--no-serve", action="store_true", help="build it and stop")

    def handle(self, *args: Any, **options: Any) -> None:
        bookmark = Bookmark.open(settings.SANDBOX_DIR / "demo.json")
        if not bookmark.path.exists() and (Account.objects.exists() or Plan.objects.exists()):
            raise Refusal(
                "This database holds your own plans or accounts, and the demo would mix with them. "
                "Give the demo another METERBOOK_HOME, and no DATABASE_URL."
            )
        username, password = logins.ensure_admin()
        if not bookmark.is_finished:
            self._build(bookmark)
        self.note(f"The demo has {Account.objects.count()} accounts and {Invoice.objects.count()} invoices.")
        if options["no_serve"]:
            self.stdout.write(f"Run `meterbook serve`, then open {settings.PUBLIC_URL}/admin/\n  Username: {username}")
            self.stdout.write(f"  Password: {password or '(the one that you set)'}")
        else:
            server.serve()

    def _build(self, bookmark: Bookmark) -> None:
        if connection.vendor == "sqlite":
            with connection.cursor() as cursor:
                cursor.execute("PRAGMA synchronous=NORMAL")  # a power cut could lose its last moments, and no more
        bookmark.today = bookmark.today or datetime.now(UTC).timestamp()
        driver = Driver(standins.stripe())
        customers = Customers({customer.code: customer.pays_after_days for customer in company.CUSTOMERS})
        driver.each_day.append(customers.pay_what_is_due)
        script = Script(driver, customers, datetime.fromtimestamp(bookmark.today, UTC))
        for scenes in SCENES:
            scenes.add_scenes(script)
        begins = script.day(0, 0)
        days = (script.today - begins).days
        with commands.progress_bar("Billing six months", total=days, unit="day") as bar:
            play(script, bookmark, lambda now: bar.update(min((now - begins).days, days) - bar.n))
            bar.update(days - bar.n)
