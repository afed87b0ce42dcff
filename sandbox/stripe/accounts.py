"""The Stripe account itself. A connected account keeps its objects apart from the platform's."""

from sandbox.stripe.routing import route
from sandbox.stripe.store import Obj, Tx

NAME = "Meterbook sandbox"


def open_account(tx: Tx, account_id: str) -> Obj:
    account = {
        "id": account_id,
        "object": "account",
        "business_profile": {"name": NAME},
        "business_type": "company",
        "capabilities": {"card_payments": "active", "us_bank_account_ach_payments": "active"},
        "charges_enabled": True,
        "country": "US",
        "created": tx.now,
        "default_currency": "usd",
        "details_submitted": True,
        "email": None,
        "metadata": {},
        "payouts_enabled": True,
        "settings": {
            "branding": dict.fromkeys(["icon", "logo", "primary_color", "secondary_color"]),
            "card_payments": {},
            "dashboard": {"display_name": NAME, "timezone": "Etc/UTC"},
            "payments": {},
        },
        "type": "standard",
    }
    with tx.acting_for(account_id):
        return tx.save(account)


@route("GET", "/v1/account")
def own_account(tx: Tx, p: Obj) -> Obj:
    return tx.get("account", tx.account)


route("GET", "/v1/accounts/{account}")(lambda tx, p, account: account)
