import base64
import itertools

import pytest
from django.test import Client

from core import work
from core.models import Alert, EmailEvent, Work
from sandbox.mailgun import Fault
from tests.core.mail.helpers import queue, run_for, side_by_side, state, stuck

CUSTOMER, CRM = "ap@customer.example", "crm@northwind.example"


def post(body, login="mailgun:hush"):
    headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
    client = Client(enforce_csrf_checks=True)
    return client.post("/webhooks/mailgun", body, content_type="application/json", headers=headers).status_code


def statuses(email):
    return {row.address: row.status for row in email.recipients.all()}


@pytest.fixture
def email(merchant, mailgun):
    email = queue(merchant)
    work.drain()
    return email


def test_the_copys_delivery_is_not_the_customers(email, mailgun):
    assert post(mailgun.webhook(mailgun.messages[0], CRM, "delivered")) == 200
    assert statuses(email) == {CUSTOMER: "accepted", CRM: "delivered"}


@pytest.mark.parametrize("last", ["delivered", "bounced"])
def test_any_order_gives_the_same_end(merchant, mailgun, last):
    for number, order in enumerate(itertools.permutations(range(3))):
        email, bodies = queue(merchant, key=str(number)), []
        for event in ("accepted", "deferred", last):
            run_for(minutes=1)
            bodies.append(mailgun.webhook(mailgun.messages[-1], CUSTOMER, event))
        assert [post(bodies[index]) for index in order] == [200] * 3
        recipient = email.recipients.get(role="to")
        assert (recipient.status, recipient.status_at.timestamp()) == (last, bodies[2]["event-data"]["timestamp"])


def test_a_customers_hard_bounce_raises_one_alert(email, mailgun):
    message = mailgun.messages[0]
    post(mailgun.webhook(message, CRM, "bounced"))
    post(mailgun.webhook(message, CUSTOMER, "deferred"))
    assert not Alert.objects.exists()

    for _ in range(2):
        post(mailgun.webhook(message, CUSTOMER.upper(), "bounced"))
    alert = Alert.objects.get()
    assert (alert.severity, alert.title, alert.count) == ("warning", "Mail to ap@customer.example bounced", 1)
    assert (alert.about_type, alert.about_id) == ("core.email", email.pk)
    assert "5.1.1 No such mailbox" in alert.detail
    assert email.events.filter(event="bounced").count() == 2


def test_a_token_counts_once_whatever_it_comes_with(email, mailgun):
    delivered = mailgun.webhook(mailgun.messages[0], CUSTOMER, "delivered")
    other = mailgun.webhook(mailgun.messages[0], CUSTOMER, "bounced") | {"signature": delivered["signature"]}
    assert [post(delivered), post(other)] == [200, 200]
    assert statuses(email)[CUSTOMER] == "delivered"


@pytest.mark.django_db(transaction=True)
def test_one_event_posted_twice_at_once_has_one_effect(email, mailgun):
    body, answers = mailgun.webhook(mailgun.messages[0], CUSTOMER, "bounced"), []
    side_by_side(*[lambda: answers.append(post(body))] * 2)
    assert (answers, email.events.filter(event="bounced").count(), Alert.objects.get().count) == ([200, 200], 1, 1)


@pytest.mark.parametrize("event", ["delivered", "opened"])
def test_any_event_settles_an_unknown_send(merchant, mailgun, settings, event):
    settings.MAILGUN_ACCOUNT_KEY = "send"
    mailgun.faults.append(Fault(502, accepted=True))
    email = queue(merchant)
    run_for(hours=1)
    assert len(stuck()) == 1
    post(mailgun.webhook(mailgun.messages[0], CRM, event))
    work.drain()
    assert (state(email), len(mailgun.messages), Work.objects.count()) == ("sent", 1, 0)
    assert Alert.objects.get().state == "resolved"


def test_what_is_not_mailguns_or_not_ours_changes_nothing(email, mailgun, settings):
    body = mailgun.webhook(mailgun.messages[0], CUSTOMER, "bounced")
    assert post(body, login="mailgun:wrong") == 400
    assert post(body | {"signature": body["signature"] | {"signature": "0" * 64}}) == 400
    for junk in ["", "[]", "{}", '{"signature": 1}', {"signature": body["signature"]}]:
        assert post(junk) in (400, 406)
    for change in [{"timestamp": 1e30}, {"recipient": 5}, {"message": None}]:
        assert post(body | {"event-data": body["event-data"] | change}) == 406
    foreign = body["event-data"] | {"message": {"headers": {"message-id": "1@elsewhere.example"}}}
    assert post(body | {"event-data": foreign}) == 200
    assert Client().post("/webhooks/mailgun", body["signature"]).status_code == 406

    run_for(hours=10)
    assert post(body) == 406
    settings.MAILGUN_WEBHOOK_SIGNING_KEY = mailgun.signing_key = ""
    assert post(mailgun.webhook(mailgun.messages[0], CUSTOMER, "bounced")) == 403
    assert not EmailEvent.objects.exclude(token="").exists()


def test_the_stand_in_reports_over_http(merchant, mailgun, live_server):
    email = queue(merchant, to=["ap@bücher.example", "bounce@customer.example"])
    work.drain()
    assert mailgun.post_webhooks(f"{live_server.url}/webhooks/mailgun") == 0
    assert mailgun.post_webhooks(live_server.url.replace("//", "//mailgun:hush@") + "/webhooks/mailgun") == 3
    assert statuses(email) == {"ap@bücher.example": "delivered", "bounce@customer.example": "bounced", CRM: "delivered"}
