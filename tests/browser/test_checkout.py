"""A customer prepays or signs up on the sandbox's Checkout page, from a link that an operator made."""

from playwright.sync_api import expect

from billing.models import Account
from metering.models import Prepayment
from tests.backoffice import Operator
from tests.metering.limits.conftest import add_plans
from tests.stories.contracts import coupon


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


def test_a_customer_signs_up_with_a_promotion_code(
    live_server, transactional_db, chromium, story, settings, admin_user
):
    settings.PUBLIC_URL = live_server.url
    operator = Operator(admin_user)
    coupon(story, "Launch", "forever", code="LAUNCH", percent="20")
    details = {"name": "Acme", "code": "acme", "contacts": "ap@acme.example", "plan": story.plan("publisher").pk}
    assert "Make the link" in operator.does(Account, "add", signs_up="on", **details)
    account = Account.objects.get()
    shown = operator.does(account, "sign-up")
    url = account.checkouts.get().url
    assert url in shown
    story.settle()

    page = chromium.new_page(viewport={"width": 390, "height": 800})
    page.goto(url)
    page.get_by_label("Promotion code").fill("launch")
    page.get_by_role("button", name="Apply").click()
    page.get_by_role("button", name="Subscribe $94.35").click()
    expect(page.get_by_role("heading")).to_have_text("One moment")
    story.until("2026-01-17 09:05")
    page.reload()
    expect(page.get_by_text("Your subscription has begun.")).to_be_visible()
    assert [(invoice.total_minor, invoice.status) for invoice in story.invoices(account)] == [(94_35, "paid")]
