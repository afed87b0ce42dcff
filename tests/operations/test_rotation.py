"""Each key is changed while something that was made under the old one is still waiting."""

import io
from datetime import timedelta

import pytest
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils import timezone
from django_q.conf import Conf
from django_q.models import OrmQ, Schedule
from django_q.scheduler import scheduler
from django_q.signing import BadSignature, SignedPackage

from core import secrets, work
from core.models import Email, Work
from operations import rotation
from operations.monitoring import pulse, schedules
from portal.services import sign_in
from reconciliation.services.quickbooks.connection import books_of
from tests.backoffice import operator  # noqa: F401
from tests.core.mail.conftest import mailgun  # noqa: F401
from tests.core.mail.helpers import queue
from tests.core.mail.test_webhook import post
from tests.portal.conftest import acme, mailed_links  # noqa: F401


def test_scheduled_runs_that_a_new_secret_key_spoils_are_made_up_for(merchant, monkeypatch):
    monkeypatch.setattr("django_q.scheduler.close_old_django_connections", lambda: None)
    Schedule.objects.update(next_run=timezone.now() - timedelta(seconds=1))
    scheduler()
    tasks = [SignedPackage.loads(row.payload) for row in OrmQ.objects.all()]
    done = next(task for task in tasks if task["args"] == ("archive.export",))
    pulse.after_task(task=done | {"success": True})
    monkeypatch.setattr(Conf, "SECRET_KEY", "another")
    with pytest.raises(BadSignature):
        SignedPackage.loads(OrmQ.objects.first().payload)

    schedules.make_up_for_lost_runs(timezone.now())
    assert {row.job for row in Work.objects.all()} == {job.name for job in work.scheduled_jobs()} - {"archive.export"}
    Work.objects.all().delete()
    schedules.make_up_for_lost_runs(timezone.now())
    assert not Work.objects.exists()


def test_a_waiting_sign_in_link_and_a_session_outlive_the_secret_key(acme, operator, settings):  # noqa: F811
    Work.objects.all().delete()
    Client().post("/portal/", {"email": "ap@acme.example"})
    work.run_next()
    assert Email.objects.get(kind=sign_in.EMAIL_KIND).state == "queued"
    settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS = "new" * 20, [settings.SECRET_KEY]
    assert operator.client.get("/admin/").status_code == 200
    settings.SECRET_KEY_FALLBACKS = []
    work.drain()
    (link,) = mailed_links()
    assert Client().post(link).status_code == 302


def test_the_old_encryption_key_can_go_once_secrets_are_encrypted_again(story, settings):
    account, books, old = story.account(), books_of(story.merchant), settings.ENCRYPTION_KEYS
    books.encrypted_refresh_token = secrets.encrypt("token")
    books.save()
    settings.ENCRYPTION_KEYS = ["n" * 32]
    with pytest.raises(CommandError, match=r"None of the keys opens.*refresh token"):
        call_command("reencrypt")
    settings.ENCRYPTION_KEYS = ["n" * 32, *old]
    call_command("reencrypt")

    settings.ENCRYPTION_KEYS = ["n" * 32]
    assert secrets.decrypt(books_of(story.merchant).encrypted_refresh_token) == "token"
    story.stripe.customers.update(account.stripe_customer_id, {"name": "Renamed"})
    story.until("2026-01-17 09:01")
    account.refresh_from_db()
    assert (account.stripe_details_changed, story.troubles()) == ({"name": "Renamed"}, [])


def test_what_stripe_sent_under_a_rolled_secret_arrives_once_we_have_it(story, monkeypatch, capsys):
    def store(stripe_id, secret):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{secret}\n"))
        call_command("set_webhook_secret", stripe_id)

    account = story.account()
    call_command("set_webhook_secret")
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    rolled = {stripe_id: story.sandbox.dashboard.roll_secret(stripe_id) for stripe_id in listed}
    story.stripe.customers.update(account.stripe_customer_id, {"name": "Renamed"})
    story.until("2026-01-17 09:00:30")
    account.refresh_from_db()
    assert (len(listed), account.stripe_details_changed) == (2, {})

    for stripe_id, secret, words in [("we_other", "whsec_" + "x" * 24, "no endpoint"), (listed[0], "", "whsec_")]:
        with pytest.raises(CommandError, match=words):
            store(stripe_id, secret)
    for stripe_id, secret in rolled.items():
        store(stripe_id, secret)
    story.until("2026-01-17 09:10")
    call_command("sync_stripe")
    account.refresh_from_db()
    assert account.stripe_details_changed == {"name": "Renamed"}
    assert {key: row.secret for key, row in rotation.webhook_endpoints().items()} == rolled


def test_mailguns_old_and_new_secrets_work_side_by_side(merchant, mailgun, settings):  # noqa: F811
    merchant.sender_email = "billing@northwind.example"
    merchant.save()
    email = queue(merchant)
    work.drain()
    old = [mailgun.webhook(mailgun.messages[0], "ap@customer.example", "accepted") for _ in range(2)]
    mailgun.signing_key = "newer"
    new = mailgun.webhook(mailgun.messages[0], "ap@customer.example", "delivered")
    assert post(new) == 400  # which Mailgun tries again
    settings.MAILGUN_WEBHOOK_SIGNING_KEY, settings.MAILGUN_WEBHOOK_SECRET = "newer sign", "mailgun:new mailgun:hush"
    assert [post(old[0]), post(new, "mailgun:new"), post(old[1], "mailgun:wrong")] == [200, 200, 400]
    settings.MAILGUN_WEBHOOK_SIGNING_KEY = "newer"
    assert (post(old[1]), email.recipients.get(role="to").status) == (400, "delivered")
