import email

from django.core.files.uploadedfile import SimpleUploadedFile

from billing.models import Account
from core import alerts, clock, mail
from core.admin import ui
from core.models import AuditEntry, Email, EmailRecipient, Work
from tests.backoffice import text_of

ACCOUNTS = "account_id,name,email,plan,start\nacme,Acme Media,ap@acme.example,Growth,2026-03\n"


def make_email(account, key="one", state="queued", **content):
    row = mail.queue(
        about=account, key=key, kind="note", to=account.emails, subject="Hello", text="Hi", now=clock.now(), **content
    )
    Email.objects.filter(pk=row.pk).update(state=state)
    return row


def upload(operator, text, **values):
    return operator.sends(Account, "import", file=SimpleUploadedFile("accounts.csv", text.encode()), **values)


def test_stuck_work_shows_its_cause_on_the_account_and_can_be_retried(operator, account):
    row = Work.objects.get(job="billing.sync_account")
    Work.objects.update(state="stuck", cause="No such customer")
    assert "No such customer" in operator.reads(account)
    assert "Acme Media" in operator.reads(Account, show="stuck")
    assert "Queued again" in operator.does(row, "retry")
    assert "Queued 1 job again" in operator.does(Work, "retry-all")
    assert "No work is stuck" in operator.does(Work, "retry-all")
    assert "Acme Media" not in operator.reads(Account, show="stuck")


def test_running_work_is_not_retried(operator, account):
    Work.objects.update(state="running")
    assert "is running at this moment" in operator.does(Work.objects.first(), "retry")


def test_settings_are_saved_and_audited_with_before_and_after(operator, merchant):
    operator.does(merchant, "company", name="Northwind", address="1 High St\r\nLeeds", time_zone="Europe/London")
    assert "Name My company Northwind" in operator.reads(AuditEntry.objects.get())
    operator.does(merchant, "mail", bcc_email="crm@northwind.example")
    merchant.refresh_from_db()
    assert (merchant.address, merchant.bcc_email) == ("1 High St\nLeeds", "crm@northwind.example")
    assert "not a locale" in operator.is_refused(merchant, "company", locale="klingon")["locale"]


def test_an_upload_is_previewed_and_then_imported(operator, plan):
    preview = upload(operator, ACCOUNTS)
    assert "Accounts: 1 new" in text_of(preview)
    assert "acme Acme Media ap@acme.example Growth 2026-03" in text_of(preview)
    assert not Account.objects.exists()

    upload(operator, ACCOUNTS.replace("Media", "Other"), confirm=preview.context["digest"])
    assert not Account.objects.exists()
    assert "Imported accounts.csv" in text_of(upload(operator, ACCOUNTS, confirm=preview.context["digest"]))
    assert Account.objects.get().name == "Acme Media"


def test_an_upload_lists_every_problem_and_offers_no_import(operator, plan):
    page = text_of(upload(operator, ACCOUNTS + "b,B,not-mail,Growth,2026-03\nc,C,c@c.example,Growth,soon\n"))
    assert "2 problems" in page and "3 email" in page and "4 start" in page
    unknown_plan = text_of(upload(operator, ACCOUNTS.replace("Growth", "Gold")))
    assert "cannot be imported yet" in unknown_plan
    assert "Import accounts" not in page + unknown_plan
    assert "file is empty" in text_of(upload(operator, ""))


def test_an_email_is_shown_in_a_frame_that_runs_nothing_and_can_be_downloaded(operator, account):
    row = make_email(account, html='<p onclick="a()">Hi</p>')
    page = operator.client.get(ui.url_of(row)).content.decode()
    assert "&lt;p onclick" in page and "<p onclick" not in page
    assert 'sandbox="allow-popups allow-popups-to-escape-sandbox"' in page
    assert email.message_from_bytes(operator.client.get(ui.url_of_view(row, "eml")).content)["To"] == "ap@acme.example"


def test_an_unknown_outcome_is_settled_once(operator, account):
    row = make_email(account, state="unknown")
    assert "1 email failed or may not have gone" in operator.reads("/admin/")
    assert "Recorded as sent" in operator.does(row, "settle", outcome="sent")
    assert "Nothing was changed" in operator.does(row, "settle", outcome="unsent")
    assert Email.objects.get().state == "sent"


def test_a_failed_email_is_sent_again_or_given_up(operator, account):
    row = make_email(account, state="failed")
    assert "queued again" in operator.does(row, "send")
    assert "reason" in operator.is_refused(row, "cancel")
    operator.does(row, "cancel", reason="Sent by hand")
    assert Email.objects.get().state == "cancelled"


def test_a_bounce_needs_a_person_until_the_record_is_mailed_again(operator, account):
    make_email(account, state="sent")
    EmailRecipient.objects.update(status="bounced")
    assert "1 email bounced" in operator.reads("/admin/")
    make_email(account, key="two")
    assert "email bounced" not in operator.reads("/admin/")


def test_an_alert_is_acknowledged_and_resolved(operator, account):
    alert = alerts.raise_alert(about=account, key="k", severity="error", title="Feed is quiet", now=clock.now())
    assert "1 alert is open" in operator.reads("/admin/")
    assert "Acknowledged by ada" in operator.does(alert, "acknowledge")
    assert "alert is open" not in operator.reads("/admin/")
    assert "Resolved the alert" in operator.does(alert, "resolve")
    assert "resolved by ada in the meantime" in operator.does(alert, "resolve")
