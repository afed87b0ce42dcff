"""A throwaway installation for a benchmark: its own database and data folder, and the real web server and workers."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from decimal import Decimal

import django
import requests
from django.conf import settings
from django.core.management import call_command

from benchmarks.database import own_database
from config import ports, processes, standins

TYPES = ["ST", "RM", "CV"]


def postgres_url() -> str:
    if not (url := os.environ.get("DATABASE_URL", "")).startswith("postgres"):
        sys.exit("Set DATABASE_URL to a PostgreSQL server on which you may create a database.")
    return url


@contextmanager
def installation(server_url: str, **variables: str) -> Iterator[str]:
    """Gives the site's address, with Django set up in this process. Without a server's URL the database is SQLite."""
    with ExitStack() as stack:
        listener = stack.enter_context(ports.listen(ports.LOOPBACK, 0))
        os.environ.update(
            DJANGO_SETTINGS_MODULE="config.settings",
            DATABASE_URL=stack.enter_context(own_database(server_url)) if server_url else "",
            METERBOOK_HOME=stack.enter_context(tempfile.TemporaryDirectory(prefix="meterbook-")),
            METERBOOK_ISOLATED="1",
            METERBOOK_PORT=str(listener.getsockname()[1]),
            METERBOOK_WEB_PROCESSES="2",
            **variables,
        )
        stack.callback(standins.stripe().stop)
        django.setup()
        processes.collect_garbage_rarely()
        call_command("migrate", verbosity=0)
        command = processes.python("benchmarks.installation", str(listener.fileno()))
        stack.enter_context(processes.Children()).start("web server", command, pass_fds=[listener.fileno()])
        listener.close()  # the server has its own copy, so if it dies the clients fail and do not wait
        yield settings.PUBLIC_URL


@contextmanager
def workers(count: int) -> Iterator[None]:
    os.environ["METERBOOK_WORKERS"] = str(count)
    with processes.Children() as children:
        children.start("worker cluster", processes.python("config.cli", "qcluster"))
        yield


def session(api_key: str = "") -> requests.Session:
    client = requests.Session()
    client.trust_env = False
    client.headers.update({"Authorization": f"Bearer {api_key}"} if api_key else {})
    return client


def add_accounts(count: int) -> str:
    """Accounts named account-0 and on, whose plan prices each of ``TYPES``. Returns an API key."""
    from billing.pricing import Model, Rule, Tier
    from billing.services.accounts import create_account
    from billing.services.keys import create_key
    from billing.services.plans import PriceSpec, save_plan
    from core.models import Merchant

    merchant, now = Merchant.default(), datetime.now(UTC)
    common: dict = {"merchant": merchant, "actor": "benchmark", "now": now}
    rule = Rule(Model.PER_UNIT, "USD", (Tier(None, Decimal("0.28")),), 1000)
    plan = save_plan(code="standard", prices=[PriceSpec(kind, rule, kind) for kind in TYPES], **common)[0].plan
    for number in range(count):
        code, start = f"account-{number}", merchant.period_at(now)
        create_account(code=code, name=code, contacts=["ap@example.com"], plan=plan, start=start, **common)
    return create_key(name="benchmark", **common)[1]


if __name__ == "__main__":
    from config.web import WebServer

    settings.ROOT_URLCONF = "benchmarks.baselines"
    WebServer(int(sys.argv[1])).run()
