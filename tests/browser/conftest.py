"""A real browser on a live server. Any console error, failed request or request to another host fails the test."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.backoffice import account, operator, plan  # noqa: F401


@pytest.fixture
def chromium(monkeypatch):
    names = [os.environ.get("METERBOOK_CHROMIUM") or "chromium", "chromium-browser", "google-chrome", "chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("No Chromium on PATH. Install one, or name it in METERBOOK_CHROMIUM.")
    # Playwright runs an event loop in this thread, which Django takes for async code.
    monkeypatch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "true")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        yield browser
        browser.close()


@pytest.fixture
def page(live_server, transactional_db, chromium):
    context = chromium.new_context(base_url=live_server.url, viewport={"width": 1366, "height": 850})
    context.set_default_timeout(20_000)
    faults = []

    def refuse(route):
        faults.append(f"left the server: {route.request.url}")
        route.abort()

    def failed(request):
        # The browser itself gives up a request when it moves on or starts a download.
        if request.failure != "net::ERR_ABORTED":
            faults.append(f"{request.failure}: {request.url}")

    # Chromium shows a PDF with pages of its own, at chrome:// addresses.
    context.route(lambda url: url.startswith("http") and not url.startswith(f"{live_server.url}/"), refuse)
    context.on("requestfailed", failed)
    context.on("response", lambda reply: reply.status >= 400 and faults.append(f"{reply.status}: {reply.url}"))
    context.on("console", lambda entry: entry.type == "error" and faults.append(f"console: {entry.text}"))
    context.on("weberror", lambda error: faults.append(f"script: {error.error}"))
    yield context.new_page()
    context.close()
    assert faults == []
