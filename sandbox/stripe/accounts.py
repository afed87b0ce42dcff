"""The Stripe account itself. A connected account keeps its objects apart from the platform's."""

from sandbox.stripe import events
from sandbox.stripe.errors import ApiError
from sandbox.stripe.render import render
from sandbox.stripe.routing import route
from sandbox.stripe.store import Obj, Tx

NAME = "Meterbook sandbox"
APPLICATION = {"id": "ca_MeterbookSandbox", "object": "application", "name": NAME}


def _standing(*, has_details: bool = True, reason: str | None = None, due: tuple[str, ...] = ()) -> Obj:
    capabilities = ["card_payments", "us_bank_account_ach_payments"]
    return {
        "capabilities": dict.fromkeys(capabilities, "inactive" if reason else "active"),
        "charges_enabled": not reason,
        "details_submitted": has_details,
        "payouts_enabled": not reason,
        "requirements": {"currently_due": list(due), "disabled_reason": reason},
    }


STANDINGS = {
    "new": _standing(has_details=False, reason="requirements.past_due", due=("business_type", "external_account")),
    "in_review": _standing(reason="requirements.pending_verification"),
    "enabled": _standing(),
    "restricted": _standing(reason="requirements.past_due", due=("company.tax_id",)),
}


def open_account(tx: Tx, account_id: str) -> Obj:
    account = {
        "id": account_id,
        "object": "account",
        "business_profile": {"name": NAME},
        "business_type": "company",
        "country": "US",
        "created": tx.now,
        "default_currency": "usd",
        "email": None,
        "metadata": {},
        "settings": {
            "branding": dict.fromkeys(["icon", "logo", "primary_color", "secondary_color"]),
            "card_payments": {},
            "dashboard": {"display_name": NAME, "timezone": "Etc/UTC"},
            "payments": {},
        },
        "type": "standard",
    }
    with tx.acting_for(account_id):
        return tx.save(account | STANDINGS["enabled"])


def find(tx: Tx, account_id: str) -> Obj | None:
    """The account, if the platform has access to it."""
    with tx.acting_for(account_id):
        account = tx.lookup(account_id)
    return account if account and account["object"] == "account" and not account.get("_is_disconnected") else None


def reach(tx: Tx, account_id: str) -> Obj:
    if account := find(tx, account_id):
        return account
    message = f"The provided key does not have access to account '{account_id}' (or that account does not exist)."
    raise ApiError(message, status=403, code="account_invalid")


def set_standing(tx: Tx, account: Obj, standing: str) -> Obj:
    with tx.acting_for(account["id"]):
        return events.publish(tx, account | STANDINGS[standing], "account.updated", before=render(tx, account))


def set_connected(tx: Tx, account: Obj, is_connected: bool) -> Obj:
    """The platform hears that it has lost access, and after that nothing."""
    tx.save(account | {"_is_disconnected": False})
    events.announce(tx, {"object": APPLICATION}, f"account.application.{'' if is_connected else 'de'}authorized")
    return tx.save(account | {"_is_disconnected": not is_connected})


@route("GET", "/v1/account")
def own_account(tx: Tx, p: Obj) -> Obj:
    return tx.get("account", tx.account)


@route("GET", "/v1/accounts/{}")
def retrieve_account(tx: Tx, p: Obj, account_id: str) -> Obj:
    return reach(tx, account_id) if tx.account == tx.platform else tx.get("account", account_id)
