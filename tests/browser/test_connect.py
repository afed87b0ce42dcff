"""An operator adds a seller, who goes through the sandbox's onboarding."""

import pytest
from playwright.sync_api import expect

from core.models import Merchant


@pytest.mark.slow
def test_a_company_is_added_and_its_seller_onboards(
    live_server, transactional_db, chromium, story, settings, admin_user
):
    settings.PUBLIC_URL = live_server.url
    page = chromium.new_page(viewport={"width": 1366, "height": 900})
    page.goto(f"{live_server.url}/admin/core/merchant/")
    page.locator("[name=username]").fill("admin")
    page.locator("[name=password]").fill("password")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Add a company").click()
    page.get_by_label("Name", exact=True).fill("North Ads")
    page.get_by_label("Short name").fill("north")
    page.get_by_role("button", name="Add a company").click()
    page.get_by_role("link", name="Create a Stripe account").click()
    page.get_by_label("Country").fill("GB")
    page.get_by_role("button", name="Create a Stripe account").click()
    link = page.locator(".bo-secret").inner_text()
    page.get_by_role("link", name="I have copied it").click()
    expect(page.get_by_text("North Ads cannot bill: the seller has not finished")).to_be_visible()

    seller = chromium.new_page(viewport={"width": 390, "height": 700})
    seller.goto(link)
    seller.get_by_role("button", name="Agree and submit").click()
    expect(seller.get_by_role("heading")).to_have_text("One moment")
    seller.goto("about:blank")  # it reloads itself, which would ask for work beside the story's
    story.until("2026-01-17 09:01")
    seller.goto(f"{link}/return")
    expect(seller.get_by_role("heading")).to_have_text("You are ready to bill")
    assert Merchant.objects.get(slug="north").hold is None
