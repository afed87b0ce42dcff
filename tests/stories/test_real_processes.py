"""A month billed by the real ``serve``: gunicorn, qcluster and the sandbox, with nothing run in the test's process."""

import hashlib
import io

import pytest
from django.db import connection
from pypdf import PdfReader

from tests.reference import EXAMPLES

pytestmark = pytest.mark.skipif(
    connection.vendor != "postgresql", reason="It runs on PostgreSQL: set DATABASE_URL=postgres://..."
)

ACCOUNTS = """account_id,name,email,plan,start
1001,Harbor Light Media,harbor@example.com,publisher,2026-01
1003,Müller Verlag GmbH,mueller@example.com,blocks,2026-01
1005,株式会社みなと広告,minato@example.com,tokyo,2026-01
"""
# January's fee is invoiced on subscribing. The month's end brings January's usage and February's fee.
INVOICES = [
    ("harbor@example.com", 250_00, "Harbor Light Media", "$250.00"),
    ("harbor@example.com", 1_800_22, "Harbor Light Media", "$1,800.22"),
    ("minato@example.com", 30_000, "株式会社みなと広告", "¥30,000"),
    ("minato@example.com", 55_067, "株式会社みなと広告", "¥55,067"),
    ("mueller@example.com", 275_00, "Müller Verlag GmbH", "€275.00"),
]
WORK_DUE = "SELECT job, subject_label, state, cause FROM core_work WHERE state <> 'waiting' OR run_at <= '{} UTC'"


def test_usage_posted_to_the_server_becomes_one_email_for_each_invoice(installation):
    def settle(day, condition, what):
        """Wait for the condition, and for the workers to finish what is due on that day."""
        due = WORK_DUE.format(f"{day} 12:00")
        server.wait_for(lambda: condition() and not installation.query(due), what, lambda: installation.query(due))

    def post(*totals):
        fields = ("account_id", "usage_type", "quantity")
        body = [{"period": "2026-01", **dict(zip(fields, total, strict=True))} for total in totals]
        response = server.request("POST", "/api/v1/usage", json=body, headers={"Authorization": f"Bearer {key}"})
        assert response.ok, response.text

    installation.set_time("2026-01-17 09:00")
    server = installation.serve()
    (installation.folder / "accounts.csv").write_text(ACCOUNTS)
    installation.run("import_plans", EXAMPLES / "adserver" / "plans.csv")
    installation.run("import_accounts", "accounts.csv")
    key = installation.run("create_api_key", "ad server").stdout.strip()
    post(("1001", "ST", 1_000_000), ("1001", "RM", 100_001), ("1001", "CV", 314_689), ("1005", "ST", 557_049))
    server.wait_for(lambda: len(installation.query("SELECT 1 FROM djstripe_subscription")) == 3, "the subscriptions")

    installation.set_time("2026-01-20 13:00")
    settle("2026-01-20", lambda: len(installation.mail()) >= 2, "the first fees' emails")

    # The last totals come after the month has ended, inside the grace period, and the sender repeats them.
    installation.set_time("2026-02-01 06:00")
    for _ in range(2):
        post(("1001", "ST", 2_782_979), ("1003", "ST", 1_000_000))
    installation.set_time("2026-02-01 13:00")
    settle("2026-02-01", lambda: True, "the last totals to reach Stripe")
    assert len(installation.mail()) == 2

    installation.set_time("2026-02-04 13:00")
    settle("2026-02-04", lambda: len(installation.mail()) >= len(INVOICES), "the month's emails")
    server.stop()

    issued = installation.query("SELECT pdf_sha256, number, total_minor FROM invoices_invoice WHERE total_minor <> 0")
    by_digest = {digest: (number, total) for digest, number, total in issued}
    sent = []
    for message in installation.mail():
        [pdf] = [part.get_content() for part in message.iter_attachments()]
        number, total = by_digest.pop(hashlib.sha256(pdf).hexdigest())
        text = "".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages)
        assert number in message["Subject"]
        assert number in text
        assert f"{server.url}/" in message.get_body(["plain"]).get_content()
        sent.append((message["To"], total, text))
    assert by_digest == {}
    for (to, total, text), (address, expected, name, shown) in zip(sorted(sent), INVOICES, strict=True):
        assert (to, total, name in text, shown in text) == (address, expected, True, True)
    assert installation.query("SELECT * FROM invoices_difference") == []
    assert server.stderr.splitlines()[-2:] == ["Press Ctrl-C to stop.", "Stopping..."]
