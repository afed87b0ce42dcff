"""Real replies of Stripe's, recorded by the pay-rails/pay project, become correct PDFs."""

from io import BytesIO

import pytest
from pypdf import PdfReader

from billing.services.accounts import create_account
from billing.stripe.drafts import subscription_of
from core import money
from core.errors import Refusal
from core.models import Email
from core.periods import Period
from invoices.models import Invoice
from invoices.services import copies, delivery
from tests.reference import reference_data


def finalized(node):
    if isinstance(node, dict) and node.get("object") == "invoice" and node["status"] != "draft":
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from finalized(child)


@pytest.fixture
def recorded():
    return {invoice["id"]: invoice for invoice in finalized(reference_data("stripe-recordings.json.gz"))}


@pytest.fixture
def now(set_time):
    return set_time("2026-12-01")


@pytest.fixture
def account(merchant, now):
    details = {"code": "1", "name": "A", "contacts": ["a@example.com"], "cohort": "old"}
    return create_account(merchant=merchant, plan=None, start=Period("2025-01"), actor="test", now=now, **details)


def test_every_finalized_invoice(recorded, account, now):
    assert len(recorded) == 20
    for real in recorded.values():
        invoice = copies.record(account=account, stripe_invoice=real, now=now)
        pdf = delivery.pdf_bytes(invoice_id=invoice.pk, now=now)
        text = " ".join(" ".join(page.extract_text() for page in PdfReader(BytesIO(pdf)).pages).split())

        assert (invoice.status, invoice.total_minor) == (real["status"], real["total"])
        expected = [real["number"], real["customer_name"] or "A", money.display(real["total"], "USD")]
        for line in real["lines"]["data"]:
            expected += [line["description"] or "Item", money.display(abs(line["amount"]), "USD")]
        assert [part for part in expected if part not in text] == [], real["id"]
    assert not Email.objects.exists()


def test_lines_that_do_not_add_up_are_not_stored(recorded, account, now):
    real = next(iter(recorded.values()))
    with pytest.raises(copies.DoesNotAddUp):
        copies.record(account=account, stripe_invoice=real | {"total": real["total"] + 1}, now=now)
    assert not Invoice.objects.exists()


def test_an_older_shape_is_a_loud_error(recorded, account):
    older = {name: value for name, value in next(iter(recorded.values())).items() if name != "parent"}
    with pytest.raises(ValueError, match="older Stripe API version"):
        subscription_of(account, older | {"subscription": "sub_1"})


def test_a_stored_invoice_cannot_be_changed_or_deleted(recorded, account, now):
    invoice = copies.record(account=account, stripe_invoice=next(iter(recorded.values())), now=now)
    invoice.total_minor = 1
    for change in (invoice.save, invoice.delete, lambda: invoice.lines.update(amount_minor=1)):
        with pytest.raises(Refusal):
            change()
