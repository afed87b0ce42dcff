"""Headers, cookies and error pages."""

import runpy

import pytest
from django.test import Client

from config.settings import security
from core.models import Work
from tests.backoffice import Operator, action_url

PUBLIC = "https://billing.example.com"


@pytest.mark.slow
def test_check_deploy_is_clean_with_an_https_address(new_installation):
    run = new_installation.run("check", "--deploy", "--fail-level", "DEBUG", METERBOOK_PUBLIC_URL=PUBLIC)
    assert run.stdout.strip() == "System check identified no issues (0 silenced)."


def test_an_https_address_turns_on_redirects_and_secure_cookies(db, settings, monkeypatch):
    monkeypatch.setattr("config.settings.base.PUBLIC_URL", PUBLIC)
    for name, value in runpy.run_path(security.__file__).items():
        if name.startswith(("SECURE_", "SESSION_", "CSRF_")):
            setattr(settings, name, value)
    client = Client()
    assert client.get("/admin/login/", headers={"X-Forwarded-Proto": "http"}).url == f"{PUBLIC}/admin/login/"
    assert client.get("/admin/login/").status_code == 200

    reply = client.get("/admin/login/", headers={"X-Forwarded-Proto": "https"})
    assert reply["Strict-Transport-Security"].startswith("max-age=31536000")
    assert (reply["X-Frame-Options"], reply["X-Content-Type-Options"]) == ("DENY", "nosniff")
    assert "script-src 'self' 'unsafe-eval';" in reply["Content-Security-Policy"]
    assert "script-src 'self';" in client.get("/nowhere")["Content-Security-Policy"]
    assert reply.cookies["csrftoken"]["secure"] and settings.SESSION_COOKIE_SECURE


@pytest.mark.parametrize("is_sandbox", [True, False])
def test_error_pages_have_the_products_look_and_the_banner(merchant, settings, monkeypatch, is_sandbox):
    settings.SANDBOX = is_sandbox
    client = Operator.with_roles({merchant: "viewer"}).client
    client.raise_request_exception = False
    replies = {
        "Page not found": client.get("/admin/nowhere/"),
        "You may not do this": client.get(action_url(Work, "retry-all")),
        "This form has expired": Client(enforce_csrf_checks=True).post("/admin/login/"),
    }
    monkeypatch.setattr("core.admin.home.needs_of", lambda request: 1 / 0)
    replies["Something went wrong"] = client.get("/admin/")
    assert [reply.status_code for reply in replies.values()] == [404, 403, 403, 500]
    for title, reply in replies.items():
        assert f"<h1>{title}</h1>" in reply.text and "Meterbook" in reply.text
        assert ("no money moves" in reply.text) == is_sandbox
    assert "Meterbook" not in client.get("/nowhere").text
