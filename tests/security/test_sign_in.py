"""Throttling and two-step sign-in, as a person at the login page meets them."""

import re
from datetime import UTC, datetime, timedelta

import pyotp
import pytest
from axes.models import AccessAttempt
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.core.management import CommandError, call_command
from django.test import Client
from django.utils import timezone

from core.models import AuditEntry, Authenticator
from tests.backoffice import Operator, text_of

PASSWORD = "a long phrase of bo's"
TWO_STEP, CODE = "/admin/two-step/", "/admin/login/code/"


class Phone:
    """It holds real time still, which is the time that codes and lockouts keep."""

    now = datetime(2026, 3, 17, 9, tzinfo=UTC)

    def wait(self, **delay):
        self.now += timedelta(**delay)

    def enrol(self, client):
        self.key = client.get(TWO_STEP).context["key"].replace(" ", "")
        page = text_of(client.post(TWO_STEP, {"code": self.code(), "password": PASSWORD}))
        self.wait(seconds=30)
        return re.findall(r"\b\w{4}(?:-\w{4}){3}\b", page)

    def code(self):
        return pyotp.TOTP(self.key).at(self.now)


@pytest.fixture
def phone(monkeypatch):
    phone = Phone()
    monkeypatch.setattr(timezone, "datetime", type("Held", (datetime,), {"now": lambda tz: phone.now}))
    monkeypatch.setattr("core.authenticators.new_secret", lambda: "JBSWY3DPEHPK3PXP" * 2)
    return phone


@pytest.fixture
def bo(phone, merchant):
    user = User.objects.create_user("bo", password=PASSWORD, is_staff=True)
    user.memberships.create(merchant=merchant, role="viewer")
    return user


def log_in(password=PASSWORD, name="bo", **extra):
    client = Client()
    return client, client.post(
        "/admin/login/?next=/admin/billing/plan/", {"username": name, "password": password}, **extra
    )


def is_in(client):
    return client.get("/admin/billing/plan/").status_code == 200


def logged():
    return [action.removeprefix("user.") for action in AuditEntry.objects.reverse().values_list("action", flat=True)]


def test_five_wrong_passwords_pause_a_name_from_any_address(bo, phone, operator):
    def tries(name):
        return [log_in("not-this-one", name, REMOTE_ADDR=f"192.0.2.{n}")[1].status_code for n in range(5)]

    assert tries("bo") == tries("nobody") == [200, 200, 200, 200, 429]
    assert "not-this-one" not in str(list(AccessAttempt.objects.values()))
    phone.wait(minutes=14)
    client, reply = log_in()
    assert (reply.status_code, "Too many tries" in reply.text, is_in(client)) == (429, True, False)
    assert is_in(log_in("correct horse", "ada")[0])
    phone.wait(minutes=2)
    assert is_in(log_in()[0])

    tries("bo")
    assert "Locked out" in operator.reads(bo)
    assert "Locked out" not in operator.does(bo, "unlock")
    assert is_in(log_in()[0])
    assert logged() == ["locked_out", "signed_in", "signed_in", "locked_out", "unlocked", "signed_in"]


def test_a_stranger_cannot_shut_a_user_out_of_a_browser_that_they_have_used(bo, phone, operator):
    def tries(mark, password=PASSWORD, name="bo"):
        return log_in(password, name, HTTP_COOKIE=f"known_browser={mark}")

    before_two_step = log_in()[0]
    phone.enrol(before_two_step)
    mark = log_in()[0].post(CODE, {"code": phone.code()}).cookies["known_browser"].value
    others = [client.cookies["known_browser"].value for client in (before_two_step, log_in("correct horse", "ada")[0])]
    assert [log_in("no", "bo\t")[1].status_code for _ in range(5)][-1] == 429
    assert [tries(other)[1].status_code for other in (*others, "é")] == [429, 429, 429]

    phone.wait(seconds=30)
    client = tries(mark)[0]
    client.cookies["known_browser"] = mark
    client.post(CODE, {"code": phone.code()})
    assert (is_in(client), log_in()[1].status_code) == (True, 429)

    assert [tries(mark, "no")[1].status_code for _ in range(5)] == [200, 200, 200, 200, 429]
    assert logged().count("locked_out") == 2
    operator.does(bo, "unlock")
    assert tries(mark)[1].url == log_in()[1].url == CODE


@pytest.mark.parametrize("name", ["", "b\0o", "x" * 400])
def test_a_name_that_cannot_exist_is_just_refused(bo, name):
    assert log_in(name=name)[1].status_code == 200


def test_an_authenticator_from_setting_up_to_losing_the_phone(bo, phone, operator):
    elsewhere, client = log_in()[0], log_in()[0]
    phone.key = client.get(TWO_STEP).context["key"].replace(" ", "")
    assert "not the code" in text_of(client.post(TWO_STEP, {"code": "000000", "password": PASSWORD}))
    assert "not your password" in text_of(client.post(TWO_STEP, {"code": phone.code(), "password": "no"}))
    assert phone.key not in str([row.get_decoded() for row in Session.objects.all()])
    recovery = phone.enrol(client)
    assert (len(set(recovery)), is_in(client), is_in(elsewhere)) == (10, True, False)
    stored = str(list(Authenticator.objects.values())) + text_of(client.get(TWO_STEP))
    assert not [secret for secret in (phone.key, *recovery) if secret in stored]

    client, reply = log_in()
    assert (reply.url, is_in(client)) == (CODE, False)
    assert client.post(CODE, {"code": phone.code()}).url == "/admin/billing/plan/"
    assert is_in(client)
    client = log_in()[0]
    assert "used already" in text_of(client.post(CODE, {"code": phone.code()}))
    client.post(CODE, {"code": recovery[0].upper()})
    assert "9 recovery codes" in text_of(client.get(TWO_STEP))
    assert "used already" in text_of(log_in()[0].post(CODE, {"code": recovery[0]}))

    assert "Keep these" in text_of(client.post(TWO_STEP, {"code": recovery[1], "renew": ""}))
    assert "wrong" in text_of(client.post(TWO_STEP, {"code": recovery[2], "remove": ""}))
    operator.does(bo, "reset-two-step")
    assert is_in(log_in()[0])
    assert {"two_step_on", "recovery_code_used", "recovery_codes_made", "two_step_off"} < set(logged())


def test_the_password_does_not_buy_more_guesses_at_the_code(bo, phone):
    phone.enrol(log_in()[0])
    waiting = log_in()[0]
    assert [log_in()[0].post(CODE, {"code": "é"}).status_code for _ in range(5)] == [200, 200, 200, 200, 429]
    assert (waiting.post(CODE, {"code": phone.code()}).status_code, is_in(waiting)) == (429, False)

    call_command("reset_sign_in", "bo")
    phone.wait(minutes=6)
    assert waiting.post(CODE, {"code": phone.code()}).url == "/admin/login/"
    assert log_in()[1].url == CODE
    call_command("reset_sign_in", "bo", "--two-step")
    assert is_in(log_in()[0])
    with pytest.raises(CommandError, match="no user 'cy'"):
        call_command("reset_sign_in", "cy")


@pytest.mark.parametrize("by_setting", [False, True])
def test_where_it_is_required_nothing_else_opens(bo, phone, merchant, settings, by_setting):
    client = log_in()[0]
    if by_setting:
        settings.REQUIRE_TOTP = True
    else:
        Operator.with_roles({merchant: "administrator"}).does(bo, "require-two-step")
    assert client.get("/admin/billing/plan/").url == TWO_STEP
    phone.enrol(client)
    assert is_in(client)
    client.post(TWO_STEP, {"code": phone.code(), "remove": ""})
    assert client.get("/admin/").url == TWO_STEP


def test_a_recovery_code_still_works_when_the_encryption_key_is_lost(bo, phone, settings):
    recovery = phone.enrol(log_in()[0])
    settings.ENCRYPTION_KEYS = ["another" * 5]
    client = log_in()[0]
    assert "Use a recovery code" in text_of(client.post(CODE, {"code": phone.code()}))
    client.post(CODE, {"code": recovery[0]})
    assert is_in(client)


def test_passwords_and_superusers_made_elsewhere_are_logged_too(bo, monkeypatch):
    new = {"new_password1": "quite another phrase", "new_password2": "quite another phrase"}
    log_in()[0].post("/admin/password_change/", {"old_password": PASSWORD, **new})
    call_command("createsuperuser", "--noinput", "--username=cy", "--email=cy@example.com")
    monkeypatch.setattr("getpass.getpass", lambda prompt: "yet another phrase")
    call_command("changepassword", "cy")
    assert logged() == ["signed_in", "password_set", "created", "password_set"]
    assert Client().login(username="cy", password="yet another phrase")
