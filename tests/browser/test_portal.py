"""A customer on a phone signs in, pays an invoice and moves to a larger plan."""

import pytest
from playwright.sync_api import expect

from tests.metering.limits.conftest import add_plans
from tests.portal.conftest import allow, mailed_links


@pytest.mark.slow
def test_a_customer_signs_in_pays_and_upgrades(live_server, transactional_db, chromium, story, settings):
    settings.PUBLIC_URL = live_server.url
    add_plans(story.merchant)
    allow(story.merchant, "Pro", "Scale")
    account = story.account("acme", "Pro", contacts=["ada@acme.example"])
    story.until("2026-01-17 12:00")

    page = chromium.new_page(base_url=live_server.url, viewport={"width": 390, "height": 700})
    page.goto("/portal/")
    page.get_by_label("Email address").fill("ada@acme.example")
    page.get_by_role("button", name="Email me a link").click()
    expect(page.get_by_role("heading")).to_have_text("Check your email")
    story.settle()
    page.goto(mailed_links()[0])
    page.get_by_role("button", name="Continue to billing").click()

    page.get_by_role("link", name=f"Pay {story.invoices(account)[0].number}").click()
    page.get_by_role("button", name="Pay $19.00").click()
    expect(page.get_by_role("status")).to_have_text("This invoice is paid.")
    story.until("2026-01-17 12:10")
    page.goto("/portal/")
    expect(page.get_by_text("Nothing to pay")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.get_by_role("link", name="Plan", exact=True).click()
    page.get_by_label("Scale").check()
    expect(page.get_by_text("$38.71 more through Jan 31, 2026")).to_be_visible()
    page.get_by_role("button", name="Change plan").click()
    expect(page.get_by_role("status")).to_contain_text("You move to Scale on Feb 1, 2026")
    story.until("2026-02-05 09:00")
    assert (story.totals(account), story.troubles()) == (["19.00", "137.71"], [])
