import re

import pytest
from django.test import Client

from billing.services.accounts import update_account
from core import mail
from core.admin import ui
from core.models import AuditEntry, Email, Merchant
from portal.models import Visit
from tests.backoffice import Operator, action_url, by, make_account, make_plan, text_of
from tests.core.mail.conftest import mailgun  # noqa: F401
from tests.metering.api.conftest import Api
from tests.metering.limits.conftest import plan
from tests.portal.conftest import Visitor, ask, mailed_links


def test_a_mailed_link_survives_a_scanner_and_works_once(acme, client):
    ask("AP@acme.example")
    (link,) = mailed_links()
    assert [Client().head(link).status_code, Client().get(link).status_code] == [200, 200]
    assert Client(enforce_csrf_checks=True).post(link).status_code == 403
    assert "Acme Media Balance due" in text_of(client.post(link, follow=True))
    assert [Client().get(link).status_code, Client().post(link).status_code] == [410, 410]
    assert AuditEntry.objects.get(action="portal.signed_in").actor == "ap@acme.example in the portal"


def test_only_the_addressee_ever_has_the_link(acme, operator):
    Merchant.objects.update(bcc_email="crm@example.com")
    ask("ap@acme.example")
    secret, email = mailed_links()[0].rpartition("/")[2], Email.objects.get()
    assert [row.address for row in email.recipients.all()] == ["ap@acme.example"]
    assert secret not in str([*Email.objects.values(), *Visit.objects.values(), *AuditEntry.objects.values()])
    assert secret.encode() not in operator.client.get(ui.url_of(email)).content
    assert secret.encode() not in mail.as_eml(email).replace(b"=\r\n", b"")


def test_mailgun_gets_a_link_that_works(acme, mailgun, client):  # noqa: F811
    Merchant.objects.update(sender_email="billing@northwind.example")
    ask("ap@acme.example")
    (message,) = mailgun.messages
    link = re.search(r"/portal/enter/\w+", message.fields["text"][0])[0]
    assert link in message.fields["html"][0] and link not in Email.objects.get().text
    assert client.post(link).status_code == 302


def test_links_and_sessions_lapse(acme, set_time):
    ask("ap@acme.example")
    visitor = Visitor(acme)
    set_time("2026-03-17 09:30")
    assert (Client().post(mailed_links()[0]).status_code, visitor.get("overview").status_code) == (410, 200)
    set_time("2026-03-17 11:00")
    assert visitor.get("overview").url == "/portal/"


def test_the_form_answers_a_stranger_as_it_does_a_customer_and_limits_both(acme, set_time):
    def answers(address):
        replies = [ask(address) for _ in range(6)]
        return [(reply.status_code, re.sub(r'value="[^"]*"', "", reply.text).replace(address, "")) for reply in replies]

    known = answers("ap@acme.example")
    assert answers("who@else.example") == known
    assert [status for status, _ in known] == [200] * 5 + [429]
    assert len(mailed_links()) == 5
    set_time("2026-03-17 10:01")
    assert ask("ap@acme.example").status_code == 200
    assert ask("not an address").status_code == 400


def test_one_caller_cannot_ask_for_many_addresses(acme, client):
    def status(number, caller):
        return client.post("/portal/", {"email": f"{number}@x.example"}, HTTP_X_FORWARDED_FOR=caller).status_code

    assert [status(number, f"10.0.0.{number}, 192.0.2.1") for number in range(31)][-2:] == [200, 429]
    assert status(32, "192.0.2.2") == 200


def test_a_contact_chooses_among_accounts_and_loses_one_when_removed(acme, client):
    beta = make_account(plan("Free"), "beta", "Beta Press")
    update_account(account_id=beta.pk, contacts=["AP@acme.example"], **by())
    ask("ap@acme.example")
    assert "Acme Media acme Beta Press beta" in text_of(client.post(mailed_links()[0], follow=True))
    assert client.get(f"/portal/{beta.uuid}/").status_code == 200
    update_account(account_id=beta.pk, contacts=["new@beta.example"], **by())
    assert client.get(f"/portal/{beta.uuid}/").status_code == 404
    assert client.get("/portal/").url == f"/portal/{acme.uuid}/"


def test_each_merchant_has_its_own_door(acme, client):
    theirs = make_account(make_plan(Merchant.objects.create(slug="other", name="Other Co")), name="Their Acme")
    assert "Other Co" in text_of(ask("ap@acme.example", "/portal/at/other/"))
    assert "Their Acme" in text_of(client.post(mailed_links()[0], follow=True))
    assert client.get(f"/portal/{acme.uuid}/").status_code == 404
    client.post("/portal/sign-out")
    assert client.get(f"/portal/{theirs.uuid}/").url == "/portal/at/other/"


def test_the_session_is_apart_from_the_back_office_and_ends_on_the_server(acme, operator):
    visitor = Visitor(acme)
    assert operator.client.get(f"/portal/{acme.uuid}/").url == "/portal/"
    assert visitor.client.get("/admin/").url.startswith("/admin/login/")
    cookie = visitor.client.cookies["portal_session"]
    secret = cookie.value
    assert (cookie["path"], cookie["httponly"]) == ("/portal/", True)
    visitor.client.post("/portal/sign-out")
    visitor.client.cookies["portal_session"] = secret
    assert visitor.get("overview").url == "/portal/"


@pytest.mark.parametrize(("time", "status"), [("09:04", 302), ("09:05", 410)])
def test_the_api_gives_a_short_lived_link(acme, set_time, time, status):
    app = Api(acme.merchant, by()["now"], ["portal:write"])
    reply = app.send("POST", "accounts/acme/portal-links")
    assert (reply.status_code, reply.json()["expires_at"]) == (201, "2026-03-17T09:05:00Z")
    assert app.send("POST", "accounts/nobody/portal-links").status_code == 404
    assert Api(acme.merchant, by()["now"], ["usage:read"]).send("POST", "accounts/acme/portal-links").status_code == 403
    set_time(f"2026-03-17 {time}")
    assert Client().post(reply.json()["url"]).status_code == status


def test_an_operator_opens_the_portal_under_their_own_name(acme, operator):
    link = operator.sends(acme, "portal").redirect_chain[-1][0]
    assert "Acme Media Balance due" in text_of(operator.client.post(link, follow=True))
    entries = AuditEntry.objects.filter(action__startswith="portal.", account_pk=acme.pk).order_by("pk")
    assert [entry.actor for entry in entries] == ["ada", "Portal link from ada"]
    assert Operator.who_may("view_account").client.get(action_url(acme, "portal")).status_code == 403
