"""An API partner is billed a flat fee and a price per 1,000 requests, wholly through the API and its client."""

from io import BytesIO

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from pypdf import PdfReader

from core.merchants import create_merchant
from reconciliation.models import Discrepancy
from reconciliation.services import runs
from tests.api.conftest import CONTACTS, FEE, REQUESTS, charge, connect, refused


def amounts(document):
    return sorted((line["kind"], line["period"], line["amount_minor"]) for line in document["lines"])


def queries(api, path):
    api.send("GET", path)  # the key's use is noted now, and not while counting
    counts = set()
    for limit in (1, 100):
        with CaptureQueriesContext(connection) as made:
            api.send("GET", path, query={"limit": limit})
        counts.add(len(made))
    return counts


@pytest.mark.reads_pdfs
def test_a_partner_is_signed_up_billed_and_paid_up(story):
    api = connect(story.merchant)
    api.save_plan("partner", "USD", [FEE, REQUESTS])
    api.create_account("maps", name="Maps Inc", contacts=CONTACTS)
    story.settle()
    assert api.subscribe("maps", "partner")["state"] == "active"
    story.settle()
    assert api.account("maps")["subscription"]["stripe_status"] == "active"
    assert api.checkout_link("maps")["url"].startswith("http://127.0.0.1")

    content = {"account_id": "maps", "usage_type": "requests", "quantity": 1234, "timestamp": "2026-01-17T08:00:00Z"}
    api.send_events({"id": f"e{number}", **content} for number in range(1001))
    api.add_charge("maps", **charge(period="2026-01"))
    story.until("2026-02-01 06:00")
    calls = len(story.exchanges)
    estimate = api.estimate("maps")
    assert len(story.exchanges) == calls
    # 1,235,234 requests at 42.5 cents per 1,000 are 524.97445.
    expected = [("charge", "2026-01", 100_00), ("fee", "2026-02", 500_00), ("usage", "2026-01", 524_97)]
    assert (amounts(estimate), estimate["subtotal_minor"]) == (expected, 1124_97)

    api.grant_credit("maps", amount_minor=24_97, reason="An outage")
    story.until("2026-02-05")
    january, first = api.invoices("maps")
    assert (amounts(january), january["amount_due_minor"], first["total_minor"]) == (expected, 1100_00, 500_00)
    assert "$1,124.97" in PdfReader(BytesIO(api.invoice_pdf(january["id"]))).pages[0].extract_text()
    assert [row["amount_minor"] for row in api.credits("maps")] == [-24_97, 24_97]
    assert [row["status"] for row in api.charges("maps")] == ["invoiced"]
    api.send_events([{**content, "id": "february", "quantity": 2000, "timestamp": "2026-02-04T23:00:00Z"}])
    assert amounts(api.estimate("maps")) == [("fee", "2026-03", 500_00), ("usage", "2026-02", 85)]

    wire = {"method": "wire", "reason": "Bank statement"}
    assert refused(api.record_payment, first["id"], amount_minor=500_01, **wire) == (400, "amount_minor")
    api.record_payment(first["id"], amount_minor=500_00, **wire)
    note = api.create_credit_note(january["id"], amount_minor=100_00, reason="Onboarding is on us")
    assert refused(api.credit_note_pdf, note["id"]) == (404,)
    story.settle()
    api.record_payment(january["id"], amount_minor=1000_00, **wire)
    assert api.cancel("maps")["last_period"] == "2026-02"
    story.settle()
    assert [row["status"] for row in api.invoices()] == ["paid", "paid"]
    assert [row["status"] for row in api.payments("maps")] == ["succeeded", "succeeded"]
    assert api.credit_note_pdf(note["id"]).startswith(b"%PDF")
    assert amounts(api.estimate("maps")) == [("usage", "2026-02", 85)]

    done = runs.run_all(merchant=story.merchant, **story.by)
    assert not any(run.has_failed for run in done)
    assert list(Discrepancy.objects.all()) == story.troubles() == []

    assert [len(queries(api, path)) for path in ("invoices", "payments", "credits")] == [1, 1, 1]
    other = connect(create_merchant(slug="other", name="Other", time_zone="UTC", **story.by))
    assert [*other.invoices(), *other.payments(), *other.credits(), *other.credit_notes()] == []
    assert refused(other.invoice_pdf, first["id"]) == refused(other.credit_note_pdf, note["id"]) == (404,)
    assert refused(other.record_payment, first["id"], amount_minor=1, **wire) == (400, "invoice_id")
