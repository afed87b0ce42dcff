from email import message_from_bytes, policy

from core import clock, mail, storage, work


def test_mail_is_kept_as_a_file(merchant, settings):
    f = storage.put_once("1001/a.pdf", b"%PDF")
    text, html = mail.render("mail/base", {}, merchant)
    e = mail.queue(
        about=merchant,
        key="k",
        kind="invoice",
        to=["a@bücher.example"],
        subject="Hé",
        text=text,
        html=html,
        attachments=[mail.Attachment("a.pdf", f.name, f.sha256)],
        now=clock.now(),
    )
    work.drain()
    e.refresh_from_db()
    assert e.state == "sent"
    (p,) = settings.MAIL_DIR.iterdir()
    assert p.read_bytes() == mail.as_eml(e)
    assert message_from_bytes(p.read_bytes(), policy=policy.default)["To"] == "a@xn--bcher-kva.example"
