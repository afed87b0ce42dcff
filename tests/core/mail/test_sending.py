import contextlib
import json
import socket
import threading
from decimal import Decimal
from email import policy

import pytest
from django.db import connection

from core import clock, mail, storage, work
from core.errors import Refusal
from core.mail import mailgun as provider
from core.mail import sending
from core.models import AuditEntry, Email, Work
from sandbox.mailgun import Fault
from tests.core.mail.helpers import press_retry, queue, run_for, side_by_side, state, stuck


@pytest.fixture(autouse=True)
def no_guards(monkeypatch):
    monkeypatch.setattr(sending, "_GUARDS", {})


def test_mailgun_gets_the_whole_message(merchant, mailgun, settings):
    merchant.name = "Dvořák, s.r.o."
    merchant.save()
    pdf = storage.put_once("1001/a.pdf", b"%PDF\r\n\xff")
    email = queue(merchant, to=["ap@bücher.example"], attachments=[mail.Attachment("č.pdf", pdf.name, pdf.sha256)])
    work.drain()

    (message,) = mailgun.messages
    (sender,) = policy.default.header_factory("From", message.fields.pop("from")[0]).addresses
    assert (sender.display_name, sender.addr_spec) == ("Dvořák, s.r.o.", "billing@northwind.example")
    assert message.fields == {
        "to": ["ap@xn--bcher-kva.example"],
        "bcc": ["crm@northwind.example"],
        "subject": ["Invoice 1"],
        "text": ["Please pay.\n"],
        "html": ["<p>Please pay.</p>\n"],
        "h:Reply-To": ["help@northwind.example"],
        "h:Message-Id": [f"<{email.message_id}>"],
        "o:tracking-clicks": ["no"],
    }
    assert (message.domain, message.attachments) == ("northwind.example", [("č.pdf", b"%PDF\r\n\xff")])
    assert (state(email), email.provider, email.sent_at) == ("sent", "mailgun", clock.now())
    assert not settings.MAIL_DIR.exists()


def test_a_stored_template_is_sent_without_batch_mode(merchant, mailgun, settings):
    settings.MAILGUN_TEST_MODE, settings.MAILGUN_SENDER_DOMAIN = True, "mg.northwind.example"
    mailgun.templates.add("invoice")
    email = queue(merchant, stored_template="invoice", variables={"lines": [{"amount": Decimal("1.10")}]})
    work.drain()
    (message,) = mailgun.messages
    assert json.loads(message.fields["t:variables"][0]) == {"lines": [{"amount": "1.10"}]}
    assert not {"recipient-variables", "text", "html"} & message.fields.keys()
    assert (message.fields["o:testmode"], message.domain) == (["yes"], "mg.northwind.example")
    assert (state(email), email.provider) == ("sent", "mailgun_test")


def test_mail_waits_for_a_sender(merchant, mailgun):
    merchant.sender_email = ""
    merchant.save()
    email = queue(merchant)
    work.drain()
    assert "Northwind has no sender address" in stuck()[0].cause
    with pytest.raises(Refusal, match="set a sender"):
        mail.check()

    merchant.sender_email = "ar@northwind.example"
    merchant.save()
    press_retry()
    assert (state(email), email.from_email, len(mailgun.messages)) == ("sent", "ar@northwind.example", 1)


def test_a_rate_limit_is_retried(merchant, mailgun):
    mailgun.faults.extend([Fault(429), Fault(429)])
    email = queue(merchant)
    work.drain()
    assert state(email) == "queued"
    run_for(minutes=5)
    assert (state(email), len(mailgun.messages)) == ("sent", 1)


def test_a_refused_connection_is_retried(merchant, mailgun, settings):
    email = queue(merchant)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        settings.MAILGUN_API_URL = f"http://127.0.0.1:{closed.getsockname()[1]}/v3"
        work.drain()
        with pytest.raises(Refusal, match="Check MAILGUN_API_URL"):
            mail.check()
    assert (state(email), email.detail) == ("queued", "Mailgun could not be reached.")
    settings.MAILGUN_API_URL = f"{mailgun.server.url}/v3"
    run_for(minutes=1)
    assert (state(email), len(mailgun.messages)) == ("sent", 1)


@pytest.mark.parametrize("how", ["send again", "retry"])
def test_a_permanent_refusal_waits_for_an_operator(merchant, mailgun, how):
    email = queue(merchant, stored_template="invoice")
    run_for(days=1)
    assert state(email) == "failed"
    assert "template 'invoice' not found" in stuck()[0].cause

    mailgun.templates.add("invoice")
    if how == "retry":
        press_retry()
    else:
        mail.send_again(email.pk, "ana", clock.now())
        work.drain()
    assert (state(email), len(mailgun.messages), stuck()) == ("sent", 1, [])
    with pytest.raises(Refusal, match="state is sent"):
        mail.send_again(email.pk, "ana", clock.now())


@pytest.mark.parametrize("status", [None, 408, 500, 502])
def test_a_send_that_went_despite_its_reply_is_found_in_the_lagging_logs(merchant, mailgun, status):
    mailgun.faults.append(Fault(status, accepted=True))
    email = queue(merchant)
    run_for(minutes=4)
    assert state(email) == "unknown"
    run_for(minutes=4)
    assert (state(email), email.detail, len(mailgun.messages)) == ("sent", "Found in Mailgun's logs.", 1)
    assert not Work.objects.exists()


def test_a_timeout_is_unknown(merchant, mailgun, settings):
    settings.MAILGUN_TIMEOUT_SECONDS, release = 0.2, threading.Event()
    mailgun.server.app = lambda request: release.wait(10) and None
    email = queue(merchant)
    work.drain()
    release.set()
    assert (state(email), email.detail) == ("unknown", "Mailgun's answer never came (ReadTimeout).")


@pytest.mark.parametrize(("was_sent", "copies"), [(True, 0), (False, 1)])
def test_what_the_logs_do_not_show_is_an_operators_to_decide(merchant, mailgun, was_sent, copies):
    mailgun.faults.append(Fault(500))
    email = queue(merchant)
    run_for(days=2)
    assert email.message_id in stuck()[0].cause
    press_retry()
    assert (state(email), mailgun.messages, len(stuck())) == ("unknown", [], 1)
    with pytest.raises(Refusal, match="state is unknown"):
        mail.send_again(email.pk, "ana", clock.now())

    mail.resolve_unknown(email.pk, was_sent, "ana", clock.now())
    with pytest.raises(Refusal):  # a double click
        mail.resolve_unknown(email.pk, was_sent, "ana", clock.now())
    work.drain()
    assert (state(email), len(mailgun.messages), Work.objects.count()) == ("sent", copies, 0)
    assert AuditEntry.objects.get(action="mail.resolved").actor == "ana"


def test_with_no_way_to_find_out_the_operator_is_asked_at_once(merchant, mailgun, settings):
    settings.MAILGUN_ACCOUNT_KEY, settings.MAILGUN_WEBHOOK_SIGNING_KEY = "send", ""
    mailgun.faults.append(Fault(accepted=True))
    email = queue(merchant)
    run_for(minutes=2)
    assert "set MAILGUN_ACCOUNT_KEY" in stuck()[0].cause
    assert "set MAILGUN_ACCOUNT_KEY" in mail.check()

    settings.MAILGUN_ACCOUNT_KEY = "account"
    run_for(days=3)
    press_retry()
    assert (state(email), len(mailgun.messages)) == ("sent", 1)


@pytest.mark.parametrize(("accepted", "end"), [(True, "sent"), (False, "unknown")])
def test_a_killed_worker_never_causes_a_second_send(merchant, mailgun, monkeypatch, accepted, end):
    send = provider.send

    def die(outgoing):
        monkeypatch.setattr(provider, "send", send)
        if accepted:
            send(outgoing)
        raise SystemExit

    monkeypatch.setattr(provider, "send", die)
    email = queue(merchant)
    with pytest.raises(SystemExit):
        work.drain()
    run_for(days=1)
    assert (state(email), len(mailgun.messages), len(stuck())) == (end, int(accepted), int(not accepted))


@pytest.mark.django_db(transaction=True)
def test_two_workers_that_both_read_it_as_queued_send_one(merchant, mailgun):
    email, both_have_read = queue(merchant), threading.Barrier(2)

    def wait_for_the_other(email, now):
        both_have_read.wait(10)

    mail.guard("invoice", wait_for_the_other)

    def worker():
        with contextlib.suppress(work.Later):
            sending.send_email(email_id=email.pk, now=clock.now())

    side_by_side(worker, worker)
    assert (state(email), len(mailgun.messages)) == ("sent", 1)


@pytest.mark.django_db(transaction=True)
def test_a_job_that_outlives_its_lease_sends_one(merchant, mailgun):
    email, seen = queue(merchant), []

    def slow(request):
        mailgun.server.app = mailgun
        seen.append(Email.objects.get().state)  # another connection, so the claim is committed
        run_for(hours=1)  # a second worker takes the work, and gives up on it
        seen.append((Email.objects.get().state, len(stuck())))
        connection.close()
        return mailgun(request)

    mailgun.server.app = slow
    work.drain()
    assert seen == ["sending", ("unknown", 1)]
    assert (state(email), len(mailgun.messages), Work.objects.count()) == ("sent", 1, 0)


@pytest.mark.django_db(transaction=True)
def test_a_reminder_for_an_invoice_paid_in_the_meantime_is_cancelled(merchant, mailgun):
    paid, in_transaction = [], []

    def still_owed(email, now):
        in_transaction.append(connection.in_atomic_block)
        return "The invoice is paid." if paid else None

    mail.guard("reminder", still_owed)
    mailgun.faults.append(Fault(429))
    email = queue(merchant, kind="reminder")
    work.drain()
    paid.append(True)
    run_for(minutes=2)
    assert (state(email), email.detail, mailgun.messages) == ("cancelled", "The invoice is paid.", [])
    assert in_transaction == [False, False]


def test_a_guard_that_cannot_tell_holds_the_email(merchant, mailgun):
    answers = [None]
    mail.guard("invoice", lambda email, now: answers[1])
    email = queue(merchant)
    work.drain()
    assert (state(email), mailgun.messages) == ("queued", [])
    answers.append(None)
    run_for(minutes=1)
    assert state(email) == "sent"


def test_the_check_passes_a_full_set_up_and_wants_the_webhook_secret(merchant, mailgun, settings):
    assert mail.check() == f"Mail is sent through Mailgun at {mailgun.server.url}/v3."
    settings.MAILGUN_WEBHOOK_SECRET = ""
    with pytest.raises(Refusal, match="MAILGUN_WEBHOOK_SECRET"):
        mail.check()
