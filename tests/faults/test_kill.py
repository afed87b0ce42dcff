"""``kill -9`` of the real web and worker processes, each time in the middle of a write."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psycopg
import pytest
import requests
from django.db import connection

from sandbox.clock import Clock
from sandbox.http import LoopbackServer
from sandbox.mailgun import Mailgun
from sandbox.stripe import API_KEY, StripeSandbox
from tests.processes import wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(connection.vendor != "postgresql", reason="It runs on PostgreSQL: set DATABASE_URL"),
]

WEB, WORKERS = "config.web", "qcluster"
PRICES = [
    {"description": "Platform", "model": "fee", "tiers": [{"flat_price_minor": 100_00}]},
    {"description": "Requests", "model": "per_unit", "usage_type": "ST", "tiers": [{"unit_price_minor": "2"}]},
]
# While the test holds the lock, a write stops here. It then fails, so that it cannot commit after its process has gone.
TRAP = """
    CREATE FUNCTION trap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF NOT pg_try_advisory_xact_lock_shared(9, TG_RELID::int) THEN
            PERFORM pg_advisory_xact_lock_shared(9, TG_RELID::int);
            RAISE EXCEPTION 'Its process was killed';
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER trap BEFORE UPDATE OF quantity ON metering_usagetotal FOR EACH ROW EXECUTE FUNCTION trap();
    CREATE TRIGGER trap BEFORE UPDATE OF stripe_id ON billing_invoiceitem FOR EACH ROW EXECUTE FUNCTION trap();
    CREATE TRIGGER trap BEFORE UPDATE ON core_email FOR EACH ROW WHEN (NEW.state = 'sent') EXECUTE FUNCTION trap();
"""
TRAPPED = """
    SELECT 1 FROM pg_locks JOIN pg_database ON database = pg_database.oid
    WHERE locktype = 'advisory' AND classid = 9 AND NOT granted AND datname = current_database()
"""


def batch(number):
    """100 events of 3 units."""
    event = {"account_id": "1", "usage_type": "ST", "quantity": 3, "timestamp": "2026-01-10T00:00:00Z"}
    return [{"id": f"{number}-{index}", **event} for index in range(100)]


def kill(server, *roles, leaves_only):
    """With ``leaves_only``, the processes that do the work, and not those that would start others in their place."""
    chosen = {pid for pid, command in server.family().items() if any(role in command for role in roles)}
    if leaves_only:
        listing = subprocess.check_output(["ps", "-o", "ppid=", "-p", ",".join(map(str, chosen))], text=True)
        chosen -= set(map(int, listing.split()))
    assert len(chosen) >= len(roles)
    for pid in chosen:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not chosen & server.family().keys(), "the killed processes to go")


@pytest.fixture
def mailgun(installation):
    clock = Clock(installation.home / "sandbox" / "clock.json")
    stand_in = Mailgun(api_key="key", account_key="key", signing_key="", now=clock.now)
    server = LoopbackServer(stand_in)
    installation.env.update(MAILGUN_API_URL=f"{server.url}/v3", MAILGUN_API_KEY="key")
    yield stand_in
    server.stop()


def test_nothing_that_was_acknowledged_is_lost_or_doubled(installation, mailgun):
    @contextmanager
    def trap(table):
        with closing(psycopg.connect(installation.env["DATABASE_URL"], autocommit=True)) as holder:
            holder.execute("SELECT pg_advisory_lock(9, %s::regclass::int)", [table])
            yield lambda: server.wait_for(lambda: installation.query(TRAPPED), f"a write to {table}")

    def api(method, path, body=None):
        reply = server.request(method, f"/api/v1/{path}", json=body, headers={"Authorization": f"Bearer {key}"})
        assert reply.ok, reply.text
        return reply.json()

    def run_to(moment, condition, what):
        """Also until the workers have finished what is due by then."""
        due = f"SELECT job, state, cause FROM core_work WHERE state <> 'waiting' OR run_at <= '{moment} UTC'"
        installation.set_time(moment)
        server.wait_for(lambda: condition() and not installation.query(due), what, lambda: installation.query(due))

    installation.set_time("2026-01-17 09:00")
    key = installation.run("create_api_key", "ad server").stdout.strip()
    installation.query(TRAP + "; UPDATE core_merchant SET sender_email = 'billing@example.com'")
    server = installation.serve()
    api("PUT", "plans/api", {"currency": "USD", "prices": PRICES})
    api(
        "POST",
        "accounts",
        {"account_id": "1", "name": "Acme", "contacts": [{"email": "ap@acme.example"}], "plan": "api"},
    )
    server.wait_for(lambda: installation.query("SELECT 1 FROM djstripe_subscription"), "the subscription")
    run_to("2026-01-20 13:00", lambda: mailgun.messages, "the first invoice")

    # Ingestion: three batches are acknowledged, and the fourth has stored its events and not yet its total.
    for number in range(3):
        assert api("POST", "usage/events", batch(number))["accepted"] == 100
    with trap("metering_usagetotal") as sprung, ThreadPoolExecutor() as pool:
        unanswered = pool.submit(api, "POST", "usage/events", batch(3))
        sprung()
        kill(server, WEB, WORKERS, leaves_only=True)
        assert isinstance(unanswered.exception(), requests.ConnectionError)
    assert api("GET", "accounts/1/usage")["usage"][0]["quantity"] == 900
    assert [api("POST", "usage/events", batch(number))["accepted"] for number in (2, 3)] == [0, 100]
    charge = {"account_id": "1", "period": "2026-01", "description": "Setup", "amount_minor": 50_00, "reference": "J1"}
    api("POST", "charges", charge)
    run_to("2026-01-20 15:00", lambda: True, "the usage to reach Stripe")

    # Month end: Stripe has put the charge on its draft, and we have yet to note that.
    with trap("billing_invoiceitem") as sprung:
        installation.set_time("2026-02-01 06:00")
        sprung()
        api("POST", "usage/events", batch(4))
        kill(server, WEB, WORKERS, leaves_only=True)
    run_to("2026-02-01 08:00", lambda: True, "the draft to be complete")

    # Mailgun has taken the invoice, and we have yet to note that. This time the whole server goes.
    with trap("core_email") as sprung:
        installation.set_time("2026-02-04 13:00")
        sprung()
        kill(server, WEB, WORKERS, leaves_only=False)
    server.finish(status=1)
    server = installation.serve()
    run_to("2026-02-04 15:00", lambda: True, "the email to be found in Mailgun's logs")
    ours = api("GET", "invoices")["results"]
    server.stop()

    folder = installation.home / "sandbox"
    sandbox = StripeSandbox(folder / "stripe.sqlite3", Clock(folder / "clock.json"))
    with requests.Session() as session:
        session.trust_env = False
        theirs = session.get(f"{sandbox.start()}/v1/invoices", headers={"Authorization": f"Bearer {API_KEY}"}).json()
    sandbox.stop()
    amounts = [sorted(line["amount"] for line in invoice["lines"]["data"]) for invoice in theirs["data"]]
    assert amounts == [[30_00, 50_00, 100_00], [100_00]]
    assert [invoice["total_minor"] for invoice in ours] == [180_00, 100_00]
    sent = [message.attachments[0][0] for message in reversed(mailgun.messages)]
    assert sent == [f"Invoice-{invoice['number']}.pdf" for invoice in theirs["data"]]
    assert installation.query("SELECT state FROM core_email") == [("sent",)] * 2
    assert len(list((installation.home / "files").rglob("*.pdf"))) == 2
