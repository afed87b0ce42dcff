"""The same news reaches two processes at the same moment."""

import json
import time

import pytest
import stripe
from django.test import Client
from djstripe.models import WebhookEndpoint

from core.models import Work
from invoices.services import delivery, reading
from tests.core.mail.helpers import side_by_side


@pytest.mark.django_db(transaction=True)
def test_one_invoice_announced_read_and_delivered_twice_at_once_is_one_invoice_and_one_email(story, settings):
    settings.STRIPE_MIRROR = False
    account = story.account(plan="flat")
    story.sandbox.faults.drop_webhooks = 1
    story.down_until("2026-01-17 11:00")
    Work.objects.all().delete()
    stripe_id, endpoint = story.stripe.invoices.list().data[0].id, WebhookEndpoint.objects.get()
    about = {"object": "invoice", "id": stripe_id}
    body = json.dumps({"id": "evt_1", "type": "invoice.finalized", "livemode": False, "data": {"object": about}})
    signed_at, answers = int(time.time()), []
    signature = stripe.WebhookSignature._compute_signature(f"{signed_at}.{body}", endpoint.secret)

    def post():
        headers = {"Stripe-Signature": f"t={signed_at},v1={signature}"}
        answers.append(Client().post(endpoint.url, body, content_type="application/json", headers=headers).status_code)

    def take():
        reading.read_invoice(merchant_id=account.merchant_id, stripe_id=stripe_id, now=story.now)
        delivery.deliver(invoice_id=account.invoices.get().pk, now=story.now)

    side_by_side(post, post)
    assert (answers, Work.objects.count(), account.invoices.count()) == ([200, 200], 1, 0)
    side_by_side(take, take)
    story.settle()
    assert (story.totals(account), len(story.mails(account)), story.troubles()) == (["499.00"], 1, [])
