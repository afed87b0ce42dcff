"""From usage to the email."""

import hashlib

import pytest
from djstripe import models as mirror

from billing.services import accounts, terms
from core import merchants, storage
from invoices.selectors.timeline import timeline
from invoices.services import delivery
from tests.sandbox.stripe.spec import assert_exchange_valid


@pytest.mark.reads_pdfs
def test_a_subscription_made_on_the_17th_bills_the_whole_month(story):
    merchants.update_merchant(merchant_id=story.merchant.pk, name="Ad Co", bcc_email="crm@example.com", **story.by)
    account = story.account(contacts=["ap@example.com", "cfo@example.com"], name="Dvořák Łódź ООО 株式会社")
    story.usage(account, "2026-01", ST=900_000)
    story.charge(account, "2026-01", "268.77")
    story.until("2026-02-01 06:00")
    story.usage(account, "2026-01", ST=2_782_979, RM=100_001, CV=314_689)
    story.until("2026-02-05")

    first, january = story.invoices(account)
    assert story.lines(first) == [("fee", "2026-01", "250.00")]
    assert story.lines(january) == [
        ("fee", "2026-02", "250.00"),
        ("usage", "2026-01", "779.23"),
        ("usage", "2026-01", "770.99"),
        ("charge", "2026-01", "268.77"),
    ]
    assert (january.period, january.posted, january.total_minor) == ("2026-01", "2026-02", 2068_99)
    assert not january.differences.exists()
    assert story.alerts() == []

    text = story.pdf_text(january)
    for expected in ("Dvořák Łódź ООО 株式会社", "$0.28 per 1,000", "2,782,979", "100,001 to 1,000,000", "$2,068.99"):
        assert expected in text
    assert january.pdf_name == f"1001/{january.uuid}.pdf"

    _, message = story.mails(account)
    assert (message["To"], message["Bcc"]) == ("ap@example.com, cfo@example.com", "crm@example.com")
    assert message["Subject"] == f"Invoice {january.number} from Ad Co"
    assert (
        "usage in January 2026, charges for January 2026 and the subscription for February"
        in message.get_body("plain").get_content()
    )
    assert january.pay_url in message.get_body("plain").get_content()
    assert "$2,068.99" in message.get_body("html").get_content()
    (attached,) = message.iter_attachments()
    assert attached.get_content() == storage.read(january.pdf_name)
    assert hashlib.sha256(attached.get_content()).hexdigest() == january.pdf_sha256

    titles = [moment.title for moment in timeline(january)]
    steps = [
        "Standard impressions: 2,782,979 sent to Stripe",
        "Issued",
        "Agrees with our pricing",
        "PDF stored",
        "Email sent",
    ]
    assert [title for title in titles if title in steps] == steps
    assert mirror.Invoice.objects.get(id=january.stripe_id).stripe_data["total"] == 2068_99
    assert story.troubles() == []


def test_every_call_of_a_varied_quarter_fits_stripes_specification(story):
    account = story.account(card="pm_card_visa")
    story.account("1002", "blocks", address="1 Quay\nCork")
    story.usage(account, "2026-01", ST=5, RM=2_000_000)
    story.charge(account, "2026-01", "-10.00")
    terms.change_plan(account_id=account.pk, plan=story.plan("flat"), **story.by)
    story.until("2026-02-10")
    accounts.update_account(account_id=account.pk, name="Renamed", collection="invoice", **story.by)
    terms.cancel(account_id=account.pk, **story.by)
    story.charge(account, "2026-02", "5.00")
    story.until("2026-03-06")

    assert story.troubles() == []
    assert {"/v1/subscription_schedules", "/v1/invoices", "/v1/billing/meter_events"} <= {
        e.path for e in story.exchanges
    }
    for exchange in story.exchanges:
        assert_exchange_valid(exchange)


def test_an_automatic_account_is_charged_and_its_invoice_follows_stripe(story):
    account = story.account(plan="tokyo", card="pm_card_visa")
    story.usage(account, "2026-01", ST=557_049)
    story.until("2026-02-05")

    assert story.totals(account) == ["30000", "55067"]
    assert [(invoice.status, invoice.is_automatic) for invoice in story.invoices(account)] == [("paid", True)] * 2
    assert len(story.mails(account)) == 2


def test_an_automatic_account_without_a_card_is_billed_by_invoice_until_it_has_one(story):
    account = story.account(plan="flat", collection="auto")
    assert account.lacks_payment_method
    story.until("2026-01-25")
    story.customers.save_payment_method(account)
    story.until("2026-02-05")

    account.refresh_from_db()
    assert not account.lacks_payment_method
    assert [(invoice.is_automatic, invoice.status) for invoice in story.invoices(account)] == [
        (False, "open"),
        (True, "paid"),
    ]


def test_an_invoice_for_nothing_has_a_pdf_and_no_email(story):
    account = story.account(plan="blocks")
    story.until("2026-02-05")

    (invoice,) = story.invoices(account)
    assert invoice.total_minor == 0
    assert storage.exists(invoice.pdf_name)
    assert story.mails(account) == []


@pytest.mark.parametrize(
    ("act", "status"), [("pay", "paid"), ("void_invoice", "void"), ("mark_uncollectible", "uncollectible")]
)
def test_the_state_follows_stripe_and_nothing_else_changes(story, act, status):
    account = story.account(plan="flat", terms_days=15)
    story.until("2026-01-22")
    (invoice,) = story.invoices(account)
    assert invoice.due_at.date().isoformat() == "2026-02-01"

    getattr(story.stripe.invoices, act)(invoice.stripe_id, {"paid_out_of_band": True} if act == "pay" else {})
    story.until("2026-01-23")

    (after,) = story.invoices(account)
    assert (after.status, after.total_minor, after.pdf_sha256) == (status, 499_00, invoice.pdf_sha256)
    assert len(story.mails(account)) == 1


def test_the_pay_link_leads_to_a_fresh_page_until_the_invoice_is_void(story, client):
    account = story.account(plan="flat")
    story.until("2026-01-22")
    (invoice,) = story.invoices(account)

    reply = client.get(invoice.pay_url)
    assert reply.status_code == 302
    assert reply["Location"] == story.stripe.invoices.retrieve(invoice.stripe_id).hosted_invoice_url
    assert client.get(invoice.pay_url + "x").status_code == 404

    story.sandbox.faults.next("GET", f"/v1/invoices/{invoice.stripe_id}", "500")
    assert client.get(invoice.pay_url).status_code == 503

    story.stripe.invoices.void_invoice(invoice.stripe_id)
    story.until("2026-01-23")
    assert client.get(invoice.pay_url).status_code == 410


def test_a_double_click_on_resend_sends_one_copy(story):
    account = story.account(plan="flat")
    story.until("2026-01-22")
    (invoice,) = story.invoices(account)
    for _ in range(2):
        delivery.resend(invoice_id=invoice.pk, token="click", **story.by)
        story.settle()
    assert len(story.mails(account)) == 2


@pytest.mark.reads_pdfs
def test_a_glyph_that_cannot_be_printed_is_flagged(story):
    account = story.account(plan="flat", name="Acme شركة")
    story.until("2026-01-22")
    assert set(story.invoices(account)[0].missing_glyphs) == set("شركة")
    (alert,) = story.alerts()
    assert "cannot print" in alert


@pytest.mark.reads_pdfs
def test_discount_tax_and_credit_reach_the_pdf(story):
    account = story.account(plan="flat")
    story.until("2026-01-25")
    coupon = story.stripe.coupons.create({"percent_off": 10, "duration": "forever", "name": "Launch"})
    vat = story.stripe.tax_rates.create({"display_name": "VAT", "percentage": 20, "inclusive": False})
    changes = {"discounts": [{"coupon": coupon.id}], "default_tax_rates": [vat.id]}
    story.stripe.subscriptions.update(account.subscriptions.get().stripe_id, changes)
    story.stripe.customers.update(account.stripe_customer_id, {"balance": -100_00})
    story.until("2026-02-05")

    invoice = story.invoices(account)[1]
    assert (invoice.discount_minor, invoice.tax_minor, invoice.total_minor) == (49_90, 89_82, 538_92)
    text = story.pdf_text(invoice)
    for expected in ("Launch (10% off)", "VAT (20%)", "Credit applied", "$438.92"):
        assert expected in text
    assert not invoice.differences.exists()
    assert story.troubles() == []


def test_a_line_added_in_stripe_is_shown_as_a_difference(story):
    account = story.account(plan="flat")
    story.until("2026-01-25")
    story.stripe.invoice_items.create(
        {"customer": account.stripe_customer_id, "amount": 77_00, "currency": "usd", "description": "By hand"}
    )
    story.until("2026-02-05")

    difference = story.invoices(account)[1].differences.get()
    assert (difference.kind, difference.expected_minor, difference.billed_minor) == ("line", 0, 77_00)
    (alert,) = story.alerts()
    assert "differs from our pricing" in alert
