import pytest
from playwright.sync_api import expect

from billing.models import Charge

expect.set_options(timeout=20_000)

HEADER = "account_id,period,usage_type,quantity\n"


def choose(page, text):
    page.get_by_label("CSV or Excel file").set_input_files(
        {"name": "usage.csv", "mimeType": "text/csv", "buffer": text.encode()}
    )


@pytest.mark.slow
def test_an_operator_goes_from_an_empty_back_office_to_a_running_cost(page, operator):
    content, sidebar = page.locator("#main"), page.locator("#nav-sidebar")
    page.goto("/")
    expect(page.get_by_text("no money moves")).to_be_visible()
    page.get_by_label("Username").fill("ada")
    page.get_by_label("Password").fill("correct horse")
    page.get_by_role("button", name="Log in").click()

    page.get_by_role("link", name="Add a plan").click()
    page.get_by_label("Name", exact=True).fill("Growth")
    page.get_by_role("button", name="Add a fee").click()
    page.get_by_label("Amount a month").fill("100")
    page.get_by_role("button", name="Add a usage price").click()
    card = page.locator("[data-price]").nth(1)
    card.get_by_label("Name on invoices").fill("Impressions")
    card.get_by_label("Usage type").fill("ST")
    card.get_by_label("Kind").select_option("graduated")
    card.get_by_label("Rates are per").fill("1000")
    card.get_by_role("button", name="Add a tier").click()
    card.get_by_label("Tier 1 up to").fill("1000000")
    card.get_by_label("Tier 1 rate").fill("0.50")
    card.get_by_label("Tier 2 rate").fill("0,28")
    page.get_by_role("button", name="Save the plan").click()
    expect(card).to_contain_text("Tier 2, rate: Write a number")
    card.get_by_label("Tier 2 rate").fill("0.28")
    page.get_by_role("button", name="Save the plan").click()
    page.get_by_label("Impressions").fill("3000000")
    expect(page.locator("#working tfoot")).to_contain_text("$1,160.00")

    sidebar.get_by_role("link", name="Accounts").click()
    page.get_by_role("link", name="Add an account").click()
    page.get_by_label("Name", exact=True).fill("Acme Media")
    page.get_by_label("Account ID").fill("acme")
    page.get_by_label("Billing contacts").fill("ap@acme.example")
    page.get_by_label("Plan", exact=True).select_option(label="Growth (USD)")
    page.get_by_role("button", name="Add the account").click()
    page.get_by_role("link", name="Add a charge").click()
    page.get_by_label("Description").fill("Creative build")
    page.get_by_label("Amount").fill("450")
    page.get_by_role("button", name="Add the charge").dblclick()
    expect(content).to_contain_text("Added Creative build, $450.00")
    assert Charge.objects.count() == 1

    sidebar.get_by_role("link", name="Import files").click()
    content.get_by_role("link", name="Usage", exact=True).click()
    page.wait_for_url("**/usagetotal/do/import/")
    choose(page, HEADER + "acme,2026-03,ST,lots\n")
    expect(content).to_contain_text("1 problem")
    choose(page, HEADER + "acme,2026-03,ST,1500000\n")
    page.get_by_role("button", name="Import usage").click()
    expect(content).to_contain_text("Imported usage.csv. Usage totals: 1 new")

    sidebar.get_by_role("link", name="Accounts").click()
    page.get_by_role("link", name="Acme Media").click()
    expect(page.get_by_role("row", name="Running cost")).to_contain_text("$740.00")

    page.set_viewport_size({"width": 390, "height": 800})
    for url in [page.url, *sidebar.locator("li a").evaluate_all("links => links.map(link => link.href)")]:
        page.goto(url)
        expect(page.locator("#main h1")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, url
