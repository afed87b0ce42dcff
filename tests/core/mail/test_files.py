from email import message_from_bytes, policy

import pytest
from django.db import transaction

from core import clock, mail, storage, work
from core.errors import Refusal
from core.mail import files
from core.models import Email, Work
from tests.core.mail.helpers import press_retry, queue, run_for, side_by_side, state, stuck


def kept(settings):
    (path,) = settings.MAIL_DIR.iterdir()
    return path.read_bytes()


def parsed(data):
    return message_from_bytes(data, policy=policy.default)


def test_with_no_provider_the_whole_message_is_kept_as_a_file(merchant, settings):
    pdf = storage.put_once("1001/a.pdf", b"%PDF\x00\xff\r\n")
    email = queue(merchant, attachments=[mail.Attachment("Faktura č. 1.pdf", pdf.name, pdf.sha256)])
    work.drain()

    eml = parsed(kept(settings))
    assert [eml[name] for name in ("From", "To", "Bcc", "Reply-To", "Subject", "Date", "Message-Id")] == [
        "Northwind <billing@northwind.example>",
        "ap@customer.example",
        "crm@northwind.example",
        "help@northwind.example",
        "Invoice 1",
        "Mon, 03 Feb 2031 09:00:00 +0000",
        f"<{email.message_id}>",
    ]
    assert eml.get_body(["plain"]).get_content().strip() == "Please pay."
    assert eml.get_body(["html"]).get_content().strip() == "<p>Please pay.</p>"
    assert [(part.get_filename(), part.get_content_type(), part.get_content()) for part in eml.iter_attachments()] == [
        ("Faktura č. 1.pdf", "application/pdf", b"%PDF\x00\xff\r\n")
    ]
    assert [event.event for event in email.events.all()] == ["queued", "sending", "sent"]
    assert not Work.objects.exists()

    merchant.name = "Renamed"
    merchant.save()
    assert mail.as_eml(Email.objects.get()) == kept(settings)


def test_a_key_gives_one_email_before_and_after_it_is_sent(merchant, settings):
    first = queue(merchant)
    assert queue(merchant, subject="Other") == first
    work.drain()
    assert queue(merchant) == first
    assert work.drain() == 0
    assert parsed(kept(settings))["Subject"] == "Invoice 1"


@pytest.mark.django_db(transaction=True)
def test_a_key_queued_side_by_side_gives_one_email(merchant):
    side_by_side(*[transaction.atomic(lambda: queue(merchant))] * 4)
    assert (Email.objects.count(), Work.objects.count()) == (1, 1)


def test_mail_is_rolled_back_with_the_change_that_caused_it(merchant):
    with transaction.atomic():
        queue(merchant)
        transaction.set_rollback(True)
    assert (Email.objects.count(), Work.objects.count()) == (0, 0)


def test_only_customer_mail_that_allows_it_is_copied(merchant):
    private = parsed(mail.as_eml(queue(merchant, key="sign-in", bcc=False)))
    staff = parsed(mail.as_eml(queue(merchant, key="staff", audience="staff")))
    assert (private["Bcc"], private["Reply-To"]) == (None, "help@northwind.example")
    assert (staff["Bcc"], staff["Reply-To"]) == (None, None)


def test_a_mailbox_is_written_to_once(merchant):
    email = queue(merchant, to=["A@bücher.example", "a@xn--bcher-kva.example", "CRM@northwind.example", " "])
    eml = parsed(mail.as_eml(email))
    assert (eml["To"], eml["Bcc"]) == ("A@xn--bcher-kva.example, CRM@northwind.example", None)


def test_local_mail_needs_no_sender(merchant, settings):
    merchant.sender_email = ""
    merchant.save()
    queue(merchant)
    work.drain()
    assert parsed(kept(settings))["From"] == "Northwind <billing@meterbook.invalid>"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ('Dvořák, "Łódź" <ООО> 株式会社', 'Dvořák, "Łódź" <ООО> 株式会社'),
        ("Acme, Inc. <x@y.example>", "Acme, Inc. <x@y.example>"),
        ("Acme\r\nCc: x@y.example\u2028\x00z", "Acme Cc: x@y.example z"),
        ("=?utf-8?q?a=0D=0ACc:_x@y.example?=", "= ?utf-8?q?a=0D=0ACc:_x@y.example?="),
        ("株式会社, " * 30 + "x", "株式会社, " * 30 + "x"),
    ],
)
def test_names_and_subjects_stay_text(merchant, text, shown):
    email = queue(merchant, subject=text)
    email.merchant.name = text
    data = mail.as_eml(email)
    eml = parsed(data)
    assert [(sender.display_name, sender.addr_spec) for sender in eml["From"].addresses] == [
        (shown, "billing@northwind.example")
    ]
    assert (eml["Subject"], eml["Cc"], data.isascii()) == (shown, None, True)


@pytest.mark.parametrize(
    "to", [[], [""], ["nobody"], ["a@b.example\nCc: c@d.example"], ["a@b.example, c@d.example"], ["é@b.example"]]
)
def test_a_bad_address_is_refused_and_nothing_is_saved(merchant, to):
    with pytest.raises(Refusal, match="address"):
        queue(merchant, to=to)
    assert not Email.objects.exists()


def test_a_missing_attachment_holds_the_email_until_it_is_back(merchant, settings):
    email = queue(merchant, attachments=[mail.Attachment("a.pdf", "1001/a.pdf", "")])
    work.drain()
    assert (state(email), stuck()[0].cause) == ("queued", "1001/a.pdf is missing from storage.")
    storage.put_once("1001/a.pdf", b"%PDF")
    press_retry()
    assert state(email) == "sent"


def test_a_worker_killed_after_writing_the_file_leaves_one(merchant, settings, monkeypatch):
    keep = files.keep

    def keep_and_die(email):
        keep(email)
        monkeypatch.undo()
        raise SystemExit

    monkeypatch.setattr(files, "keep", keep_and_die)
    email = queue(merchant)
    with pytest.raises(SystemExit):
        work.drain()
    run_for(hours=1)
    assert state(email) == "sent"
    assert kept(settings) == mail.as_eml(email)


def test_a_cancelled_email_is_never_sent_and_a_sent_one_cannot_be_cancelled(merchant):
    cancelled, sent = queue(merchant), queue(merchant, key="other")
    mail.cancel(cancelled.pk, "wrong contact", "ana", clock.now())
    work.drain()
    assert (state(cancelled), state(sent)) == ("cancelled", "sent")
    with pytest.raises(Refusal, match="state is sent"):
        mail.cancel(sent.pk, "too late", "ana", clock.now())


def test_the_layout_is_branded_and_escapes_only_its_html(merchant):
    merchant.name, merchant.brand_colour = "A & <B>", "#0B7A5B"
    context = {"facts": [("For", "<i>R&D</i>")], "action_url": "https://b.example/?a=1&b=2", "action_label": "Pay"}
    text, html = mail.render("mail/base", context, merchant)
    assert text == "For: <i>R&D</i>\n\nPay: https://b.example/?a=1&b=2\n\nA & <B>\n"
    assert "&lt;i&gt;R&amp;D&lt;/i&gt;" in html
    assert "<B>" not in html
    assert 'bgcolor="#0b7a5b"' in html


def test_the_check_names_the_folder_or_why_it_is_unusable(settings, tmp_path):
    assert str(settings.MAIL_DIR) in mail.check()
    settings.MAIL_DIR = tmp_path / "file"
    settings.MAIL_DIR.touch()
    with pytest.raises(Refusal, match="cannot be kept"):
        mail.check()
