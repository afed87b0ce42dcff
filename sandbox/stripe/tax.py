"""Stripe Tax: where a customer is, its tax IDs, and the rate that follows from them.

The seller is in the United States and is registered in a handful of places. The rates are examples.
"""

import re

from sandbox.stripe import params
from sandbox.stripe.errors import ApiError, missing
from sandbox.stripe.render import INCLUDABLE, embedded
from sandbox.stripe.routing import PAGING, page_of, route
from sandbox.stripe.store import Obj, Tx

AUTOMATIC = {"enabled!": bool}
LOCATION_INVALID = "customer_tax_location_invalid"
# By country and state: the tax's name, its jurisdiction and its percentage.
REGISTRATIONS = {
    ("DE", None): ("VAT", "Germany", 19.0),
    ("FR", None): ("VAT", "France", 20.0),
    ("GB", None): ("VAT", "United Kingdom", 20.0),
    ("US", "NY"): ("Sales Tax", "New York", 8.875),
}
VAT_IDS = {"eu_vat": r"[A-Z]{2}[0-9A-Z]{8,12}", "gb_vat": r"GB[0-9]{9}"}


def place_of(customer: Obj) -> tuple[str, str | None] | None:
    """A country is enough, except that the United States need a ZIP code and Canada a province or postal code."""
    address = customer["address"] or {}
    country, postal_code = address.get("country"), address.get("postal_code") or ""
    if country == "US":
        is_zip = re.fullmatch(r"[0-9]{5}(-[0-9]{4})?", postal_code)
        return ("US", "NY" if "10" <= postal_code[:2] <= "14" else None) if is_zip else None
    if not country or (country == "CA" and not (postal_code or address.get("state"))):
        return None
    return country, None


def _status(tx: Tx, shown: Obj) -> Obj:
    place = place_of(shown)
    status = "unrecognized_location" if place is None else "supported" if place in REGISTRATIONS else "not_collecting"
    location = place and {"country": place[0], "source": "billing_address", "state": place[1]}
    return {"automatic_tax": status, "ip_address": None, "location": location, "provider": "stripe"}


def location_error() -> ApiError:
    return ApiError("The customer's location isn't recognized. Set a valid address.", code=LOCATION_INVALID)


def switch(tx: Tx, owner: Obj, sent: Obj | None) -> None:
    """Apply the ``automatic_tax`` parameter, if it was sent, to a subscription or a draft."""
    if not sent:
        return
    if sent["enabled"]:
        if owner["default_tax_rates"]:
            raise ApiError("Manual tax rates cannot be used with automatic tax.", param="automatic_tax")
        if tx.settings.tax_behavior is None:
            raise ApiError("A price has no tax behavior, and the account has no default.", param="automatic_tax")
        if owner["object"] == "subscription" and place_of(tx.get("customer", owner["customer"])) is None:
            raise location_error()
    set_enabled(owner, sent["enabled"])


def set_enabled(owner: Obj, enabled: bool, reason: str | None = None) -> None:
    state = {"enabled": enabled, "disabled_reason": reason, "liability": {"type": "self"} if enabled else None}
    if owner["object"] == "invoice":
        state |= {"provider": "stripe" if enabled else None, "status": None}
    owner["automatic_tax"] = state


def rates_for(tx: Tx, invoice: Obj, customer: Obj) -> tuple[list[Obj], str]:
    """The rates of a draft with automatic tax, and the reason that they do or do not apply."""
    place = place_of(customer)
    invoice["automatic_tax"] = invoice["automatic_tax"] | {
        "status": "complete" if place else "requires_location_inputs"
    }
    if place not in REGISTRATIONS:
        return [], "not_collecting"
    has_vat_id = place[0] != "US" and any(each["type"] in VAT_IDS for each in ids_of(customer))
    if has_vat_id or customer["tax_exempt"] == "reverse":
        return [_rate(tx, place)], "reverse_charge"
    return [_rate(tx, place)], "customer_exempt" if customer["tax_exempt"] == "exempt" else "standard_rated"


def _rate(tx: Tx, place: tuple[str, str | None]) -> Obj:
    name, jurisdiction, percentage = REGISTRATIONS[place]
    facts = {"jurisdiction": jurisdiction, "inclusive": tx.settings.tax_behavior == "inclusive", "active": False}
    if made := tx.find("tax_rate", **facts):
        return made[0]
    rate = tx.new("tax_rate", "txr", "description flat_amount jurisdiction_level tax_type", metadata={}, **facts)
    rate |= {"country": place[0], "state": place[1], "display_name": name, "rate_type": "percentage"}
    return tx.save(rate | {"percentage": percentage, "effective_percentage": percentage})


@route("GET", "/v1/tax/settings")
def read_settings(tx: Tx, p: Obj) -> Obj:
    return {
        "object": "tax.settings",
        "defaults": {"provider": "stripe", "tax_behavior": tx.settings.tax_behavior, "tax_code": "txcd_10000000"},
        "head_office": {"address": dict.fromkeys(params.ADDRESS) | {"country": "US", "postal_code": "10001"}},
        "livemode": False,
        "status": "active",
        "status_details": {"active": {}},
    }


def ids_of(customer: Obj) -> list[Obj]:
    return customer.get("_tax_ids", [])


@route("POST", "/v1/customers/{customer}/tax_ids", {"type!": str, "value!": str})
def create_tax_id(tx: Tx, p: Obj, customer: Obj) -> Obj:
    if not re.fullmatch(VAT_IDS.get(p["type"], ".+"), p["value"]):
        raise ApiError(f"Invalid value for {p['type']}.", code="tax_id_invalid", param="value")
    made = tx.new("tax_id", "txi", "country verification", customer=customer["id"], type=p["type"], value=p["value"])
    tx.save(customer | {"_tax_ids": [made, *ids_of(customer)]})
    return tx.save(made)


@route("GET", "/v1/customers/{customer}/tax_ids", PAGING)
def list_tax_ids(tx: Tx, p: Obj, customer: Obj) -> Obj:
    return page_of(ids_of(customer), p)


@route("DELETE", "/v1/tax_ids/{tax_id}")
def delete_tax_id(tx: Tx, p: Obj, tax_id: Obj) -> Obj:
    if (customer := tx.lookup(tax_id["customer"])) is None:
        raise missing("tax_id", tax_id["id"])
    tx.save(customer | {"_tax_ids": [each for each in ids_of(customer) if each["id"] != tax_id["id"]]})
    return tx.delete(tax_id)


INCLUDABLE["customer", "tax"] = _status
INCLUDABLE["customer", "tax_ids"] = lambda tx, shown: embedded(
    ids_of(tx.get("customer", shown["id"])), f"/v1/customers/{shown['id']}/tax_ids"
)
