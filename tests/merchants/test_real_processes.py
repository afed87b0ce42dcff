"""Two merchants bill one month side by side, on two servers that share PostgreSQL and Redis."""

import hashlib
import io
import shutil
import subprocess

import pytest
import redis
import requests
from django.db import connection
from pypdf import PdfReader

from config import ports
from tests.story import PLAN_COLUMNS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        connection.vendor != "postgresql", reason="It needs PostgreSQL: set DATABASE_URL=postgres://..."
    ),
    pytest.mark.skipif(not shutil.which("redis-server"), reason="It needs Redis: no redis-server is on PATH."),
]

# The same plan, usage type, account ids and event ids, at each merchant's own prices: its fee, and one unit.
PRICES = {"north": ("100", "0.10"), "south": ("70", "0.03")}
USAGE = {"north": {"1001": 1_000, "1002": 25}, "south": {"1001": 4_000, "1002": 100}}
# January's fee is invoiced on subscribing. The month's end brings January's usage and February's fee.
INVOICES = {
    "north": [("1001", 100_00), ("1001", 200_00), ("1002", 100_00), ("1002", 102_50)],
    "south": [("1001", 70_00), ("1001", 190_00), ("1002", 70_00), ("1002", 73_00)],
}
REVENUE = {"north": 302_50, "south": 263_00}
WORK_DUE = "SELECT job, subject_label, state, cause FROM core_work WHERE state <> 'waiting' OR run_at <= '{} 14:00 UTC'"


@pytest.fixture
def redis_url(tmp_path):
    port = ports.free()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if "Ready to accept" in line)
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.terminate()


def onboard(link):
    with requests.Session() as seller:
        seller.trust_env = False
        form = seller.get(link, timeout=60)
        assert seller.post(form.url, {"outcome": "enabled"}, timeout=60).url == f"{link}/return"


def test_two_merchants_with_the_same_ids_each_get_only_their_own(redis_url, installation):
    def settle(day, emails):
        installation.set_time(f"{day} 13:00")
        due = WORK_DUE.format(day)
        is_done = lambda: len(installation.mail()) >= emails and not installation.query(due)  # noqa: E731
        servers[0].wait_for(is_done, f"the work of {day}", lambda: installation.query(due))

    def api(server, slug, path, body=None):
        headers = {"Authorization": f"Bearer {keys[slug]}"}
        response = server.request("POST" if body else "GET", f"/api/v1/{path}", json=body, headers=headers)
        assert response.ok, response.text
        return response.json()

    installation.env.update(REDIS_URL=redis_url, METERBOOK_REDIS_PREFIX="two-merchants")
    installation.env.update(METERBOOK_WEB_PROCESSES="1", METERBOOK_WORKERS="1")
    installation.set_time("2026-01-17 09:00")
    servers = [installation.serve()]
    installation.env["METERBOOK_PUBLIC_URL"] = servers[0].url
    servers.append(installation.serve())

    keys, links = {}, []
    for slug, (fee, unit) in PRICES.items():
        plans = f"basic,USD,,fee,,,,{fee},Fee\nbasic,USD,calls,per_unit,,{unit},1,,Calls\n"
        accounts = "".join(f"{code},Customer of {slug},{code}@{slug}.example,basic,2026-01\n" for code in USAGE[slug])
        (installation.folder / "plans.csv").write_text(PLAN_COLUMNS + plans)
        (installation.folder / "accounts.csv").write_text("account_id,name,email,plan,start\n" + accounts)
        installation.run("create_merchant", slug, "--name", f"{slug.title()} Ltd")
        installation.query(f"UPDATE core_merchant SET sender_email = 'billing@{slug}.example' WHERE slug = '{slug}'")
        for name in ("plans", "accounts"):
            installation.run(f"import_{name}", f"{name}.csv", "--merchant", slug)
        keys[slug] = installation.run("create_api_key", "app", "--merchant", slug).stdout.strip()
        links.append(installation.run("connect_stripe", "--merchant", slug).stdout.strip())

    # Usage is accepted before Stripe has enabled anybody, and each server hears every event.
    for server in servers:
        for slug, usage in USAGE.items():
            common = {"usage_type": "calls", "timestamp": "2026-01-17T08:00:00Z"}
            events = [{"id": code, "account_id": code, "quantity": count, **common} for code, count in usage.items()]
            api(server, slug, "usage/events", events)
    assert installation.query("SELECT 1 FROM billing_subscription") == []
    for link in links:
        onboard(link)
    subscribed = "SELECT 1 FROM billing_subscription WHERE stripe_id <> ''"
    servers[0].wait_for(lambda: len(installation.query(subscribed)) == 4, "the subscriptions")
    settle("2026-01-20", emails=4)
    settle("2026-02-01", emails=4)
    settle("2026-02-04", emails=8)

    for server, slug in zip(servers, PRICES, strict=True):
        listed = api(server, slug, "invoices")["results"]
        assert sorted((row["account_id"], row["total_minor"]) for row in listed) == INVOICES[slug]
        assert api(server, slug, "accounts/1001/usage?period=2026-01")["usage"][0]["quantity"] == USAGE[slug]["1001"]
        [january] = api(server, slug, "reports/revenue?from=2026-01&to=2026-01")["rows"]
        assert january["revenue_minor"] == REVENUE[slug]
        # This leaves a key in Redis for an hour. The rate limit's own keys are gone in seconds.
        assert api(server, slug, "accounts/1001/entitlements/calls")["used"] == 0
    with redis.Redis.from_url(redis_url) as cache:
        assert {key.split(b":")[0] for key in cache.scan_iter()} == {b"two-merchants"}
    for server in servers:
        server.stop()

    issued = installation.query(
        "SELECT pdf_sha256, slug, code, pdf_name FROM invoices_invoice i"
        " JOIN core_merchant m ON m.id = i.merchant_id JOIN billing_account a ON a.id = i.account_id"
    )
    by_digest = {digest: rest for digest, *rest in issued}
    for message in installation.mail():
        [pdf] = [part.get_content() for part in message.iter_attachments()]
        slug, code, name = by_digest.pop(hashlib.sha256(pdf).hexdigest())
        text = "".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).lower()
        assert (message["To"], message["From"]) == (
            f"{code}@{slug}.example",
            f"{slug.title()} Ltd <billing@{slug}.example>",
        )
        assert [other for other in PRICES if other in text] == [slug]
        assert name.startswith(f"~merchants/{slug}/{code}/")
    assert by_digest == {}
    assert installation.query("SELECT * FROM invoices_difference") == []
