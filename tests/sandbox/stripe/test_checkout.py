import pytest
import requests
import stripe

ITEM = {"price_data": {"currency": "usd", "unit_amount": 1250, "product_data": {"name": "<Credit>"}}, "quantity": 2}


def open_session(shop, mode, **fields):
    common = {"customer": shop.customer(None).id, "payment_method_types": ["card"], "mode": mode}
    return shop.v1.checkout.sessions.create(
        {**common, "success_url": "https://app.example/{CHECKOUT_SESSION_ID}", **fields}
    )


def visit(method, url):
    with requests.Session() as browser:
        browser.trust_env = False
        return browser.request(method, url, allow_redirects=False)


@pytest.mark.stripe_contract
def test_a_session_starts_open_and_unpaid(shop):
    session = open_session(shop, "payment", line_items=[ITEM])
    assert (session.status, session.payment_status, session.amount_total) == ("open", "unpaid", 2500)
    with pytest.raises(stripe.InvalidRequestError, match="line_items"):
        open_session(shop, "payment")


def test_paying_charges_once(shop):
    session = open_session(shop, "payment", line_items=[ITEM])
    assert "&lt;Credit&gt;" in visit("GET", session.url).text
    assert {visit("POST", session.url).headers["Location"] for _ in range(2)} == {f"https://app.example/{session.id}"}
    assert shop.v1.checkout.sessions.retrieve(session.id).payment_status == "paid"
    assert [charge.amount for charge in shop.v1.charges.list().data] == [2500]


def test_a_saved_card_does_not_become_the_default(shop):
    session = open_session(shop, "setup")
    visit("POST", session.url)
    intent = shop.v1.setup_intents.retrieve(shop.v1.checkout.sessions.retrieve(session.id).setup_intent)
    assert shop.v1.payment_methods.retrieve(intent.payment_method).customer == session.customer
    assert shop.v1.customers.retrieve(session.customer).invoice_settings.default_payment_method is None


def test_a_product_carries_its_features(shop):
    feature = shop.v1.entitlements.features.create({"name": "Single sign-on", "lookup_key": "sso"})
    shop.v1.products.features.create(shop.fee().product, {"entitlement_feature": feature.id})
    assert shop.v1.entitlements.active_entitlements.list({"customer": shop.customer().id}).data == []
    assert [row.lookup_key for row in shop.v1.entitlements.features.list().data] == ["sso"]
