"""A customer prepays on the sandbox's Checkout page, from a link that an operator made."""

from playwright.sync_api import expect

from metering.models import Prepayment
from tests.backoffice import Operator
from tests.metering.limits.conftest import add_plans


def test_a_customer_prepays_from_an_operators_link(
    live_server, transactional_db, chromium, story, settings, admin_user
):
    settings.PUBLIC_URL = live_server.url
    add_plans(story.merchant)
    account = story.account("acme", "Free")
    shown = Operator(admin_user).does(account, "checkout-link", amount="20")
    url = account.checkouts.get().url
    assert url in shown

    page = chromium.new_page(viewport={"width": 390, "height": 700})
    page.goto(url)
    page.get_by_label("which is declined").check()
    page.get_by_role("button", name="Pay $20.00").click()
    expect(page.get_by_role("alert")).to_have_text("Your card was declined.")
    page.get_by_role("button", name="Pay $20.00").click()
    expect(page.get_by_role("heading")).to_have_text("One moment")
    story.settle()
    page.reload()
    expect(page.get_by_role("heading")).to_have_text("Thank you")
    assert Prepayment.objects.get().amount_minor == 20_00
