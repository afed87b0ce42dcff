"""A card that paid January's fee is declined for February's, on 4 February."""

import requests

from core.models import Alert, Merchant
from dunning.models import Case
from invoices.admin import payment_panels
from sandbox.simulation.customers import CARD, DECLINED_CARD
from tests.dunning.conftest import written


def declined(story, card=DECLINED_CARD, **details):
    account = story.account(plan="flat", card=CARD, **details)
    story.until("2026-01-17 12:00")
    assert Case.objects.count() == 0
    story.customers.save_payment_method(account, card)
    story.until("2026-02-04 06:00")
    return story.invoices(account)[1]


def test_eight_attempts_give_two_emails_and_we_never_retry(story):
    invoice = declined(story, reminders="branded")
    case = Case.objects.get()
    assert (case.state, case.next_step, f"{case.next_at:%m-%d}") == ("failed", "Stripe retries", "02-06")

    story.until("2026-02-25")
    invoice.refresh_from_db()
    assert (invoice.attempt_count, written(invoice)) == (8, ["02-04 00:00", "02-19 09:00"])
    first, last = (
        mail.get_body(["plain"]).get_content() for mail in story.mails(invoice.account, kind="failed_payment")
    )
    assert "try it again on February 6, 2026" in first and f"Pay another way: {invoice.pay_url}" in first
    assert "It will not be tried again" in last
    assert Case.objects.get().state == "escalated"
    assert story.calls("POST", f"/v1/invoices/{invoice.stripe_id}/pay") == story.troubles() == []


def test_the_link_takes_ach(story, client):
    invoice = declined(story, reminders="branded")
    page = client.get(invoice.pay_url, HTTP_HOST="127.0.0.1").url
    assert "Bank account (ACH)" in requests.get(page, timeout=10).text
    requests.post(page, {"method": "pm_usBankAccount_success"}, timeout=10)
    story.until("2026-02-05")
    assert Case.objects.get().state == "in_flight"
    story.until("2026-02-09")
    assert (Case.objects.get().state, written(invoice)) == ("paid", ["02-04 00:00"])


def test_when_stripe_writes_a_failure_is_a_case_and_an_alert(story):
    invoice = declined(story)
    assert (Case.objects.get().state, written(invoice)) == ("failed", [])
    assert Alert.objects.get(key=f"unpaid:{invoice.pk}").title == f"{invoice} has a failed payment"
    assert (
        "ACH" not in requests.get(story.stripe.invoices.retrieve(invoice.stripe_id).hosted_invoice_url, timeout=10).text
    )


def test_after_a_hard_decline_no_retry_is_promised(story):
    Merchant.objects.update(remittance="IBAN DE00 1234")
    invoice = declined(story, "pm_card_authenticationRequired", reminders="branded")
    assert invoice.next_attempt_at  # Stripe schedules its attempts all the same, and charges nothing at them
    (mail,) = story.mails(invoice.account, kind="failed_payment")
    text = " ".join(mail.get_body(["plain"]).get_content().split())
    assert "It will not be tried again unless you save another payment method." in text and "IBAN DE00 1234" in text
    assert Case.objects.get().next_step == "Last failed-payment email, and escalate"
    assert "only with another payment method" in payment_panels.next_step(invoice, story.now)
