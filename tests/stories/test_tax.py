"""Stripe Tax and purchase order numbers."""

import pytest
from django.contrib.auth.models import User

from billing.models import Account
from invoices.models import CreditNote
from tests.api.conftest import CONTACTS, connect, refused
from tests.backoffice import Operator
from tests.reconciliation.conftest import reconcile
from tests.sandbox.stripe.spec import assert_exchange_valid

PLAN = "api,EUR,,fee,,,,100.00,Platform fee\napi,EUR,calls,per_unit,,1.00,1,,API calls\n"
UNLOCATED = "Some accounts are billed without tax, because Stripe cannot tell where they are"
VAT_ID = {"type": "eu_vat", "value": "FR12345678901"}


@pytest.fixture
def api(story):
    story.down_until("2026-01-30 09:00")
    story.plans(PLAN)
    return connect(story.merchant)


def add(story, api, code, **details):
    api.create_account(code, name=code.title(), contacts=CONTACTS, plan="api", address="1 Main Street", **details)
    story.settle()
    return Account.objects.get(code=code)


@pytest.mark.reads_pdfs
def test_a_taxed_account_has_its_po_and_tax_printed_and_a_lower_total_gives_tax_back(story, api):
    story.sandbox.configure(tax_behavior=None)
    assert (refused(api.switch_tax, True), api.tax()) == ((400,), {"enabled": False})
    story.sandbox.configure(tax_behavior="exclusive")
    api.switch_tax(True)
    berlin = add(story, api, "berlin", tax_country="DE", po_number="PO-1")
    paris = add(story, api, "paris", tax_country="FR", tax_ids=[VAT_ID])
    assert refused(api.update_account, "paris", tax_country="XX") == (400, "tax_country")
    assert refused(api.update_account, "paris", tax_ids=[{"type": "vat", "value": "1"}]) == (400, "tax_ids")
    story.usage(berlin, "2026-01", calls=500)
    story.charge(berlin, "2026-01", "-20.00", "Rebate")

    story.until("2026-02-02")  # January's invoice is a draft
    api.update_account("berlin", po_number="PO <2>", address="2 Side Street")
    story.until("2026-02-04 01:00")
    assert (story.totals(berlin), story.totals(paris)) == (["119.00", "714.00"], ["100.00", "100.00"])
    assert [row["po_number"] for row in api.invoices("berlin")] == ["PO <2>", "PO-1"]
    invoice = story.invoices(berlin)[-1]
    assert story.stripe.invoices.retrieve(invoice.stripe_id).custom_fields[0].value == "PO <2>"
    assert all(words in story.pdf_text(invoice) for words in ("PO <2>", "VAT (19%)", "€114.00"))
    assert "PO <2>" in story.mails(berlin)[-1].get_body(["plain"]).get_content()
    printed = story.pdf_text(story.invoices(paris)[-1])
    assert all(words in printed for words in ("EU VAT FR12345678901", "VAT (reverse charge)", "Reverse charge:"))
    assert story.alerts() == ["Berlin (berlin) has not been given Rebate, -€20.00"]

    story.usage(berlin, "2026-01", calls=400)
    api.update_account("paris", tax_ids=[{"type": "eu_vat", "value": "nonsense"}])
    story.until("2026-02-04 02:00")
    note = CreditNote.objects.get()
    assert (note.status, note.invoice, note.total_minor, note.tax_minor) == ("issued", invoice, 119_00, 19_00)
    assert story.stripe.customers.tax_ids.list(paris.stripe_customer_id).data == []
    assert "Stripe refuses a tax ID of Paris (paris)" in story.alerts()
    assert Account.objects.exclude(stripe_details_changed={}).count() == 0
    assert (reconcile(story), story.troubles()) == ([], [])
    for exchange in {(each.method, each.path, *each.params): each for each in story.exchanges}.values():
        assert_exchange_valid(exchange)


@pytest.mark.parametrize("habit", ["stay_draft", pytest.param("drop_tax", marks=pytest.mark.slow)])
def test_an_account_that_stripe_cannot_place_is_billed_without_tax_and_flagged(story, api, habit):
    story.sandbox.configure(without_tax_location=habit)
    ada = Operator(User.objects.create_superuser("ada"))
    account = add(story, api, "acme")
    assert "Stripe Tax is on" in ada.does(story.merchant, "tax", is_on=True)
    story.until("2026-01-30 11:00")
    assert UNLOCATED in story.alerts(resolved_at=None)
    assert "This account is billed without tax" in ada.reads(account)
    assert "Acme" in ada.reads(Account, show="no-tax-location")

    story.stripe.customers.update(account.stripe_customer_id, {"address": {"country": "GB"}})
    story.until("2026-02-02")
    assert UNLOCATED not in story.alerts(resolved_at=None)
    story.sandbox.faults.drop_webhooks = 1
    story.stripe.customers.update(account.stripe_customer_id, {"address": {"country": "US"}})
    story.until("2026-02-03")
    story.sandbox.faults.clear()
    story.until("2026-02-04 03:00")
    assert story.totals(account) == ["100.00", "100.00"]
    assert len([title for title in story.alerts() if "issued without Stripe Tax" in title]) == 2

    ada.does(account, "edit", tax_country="US", tax_postal_code="10001", tax_ids="us_ein 12-3456789")
    story.settle()
    subscription = account.subscriptions.get().stripe_id
    assert story.stripe.subscriptions.retrieve(subscription).automatic_tax.enabled
    api.switch_tax(False)
    story.settle()
    assert not story.stripe.subscriptions.retrieve(subscription).automatic_tax.enabled
    assert (reconcile(story), story.troubles()) == ([], [])
