"""A customer's tax location and tax IDs in Stripe, and whether its invoices have automatic tax.

Stripe refuses automatic tax for a customer that it cannot place. Such an account is billed without tax, and flagged.
"""

from datetime import datetime
from typing import Any

import stripe
from django.db import transaction

from billing.models import Account
from billing.selectors import accounts
from billing.selectors.tax import UNLOCATED, is_taxed, switch_of
from billing.stripe.gateway import Gateway, every
from core import alerts

LOCATION_INVALID = "customer_tax_location_invalid"
UNLOCATED_ALERT = "tax-location"
LOCATION_PARTS = ("state", "postal_code", "country")


def changes(account: Account, found: Any = None) -> dict[str, Any]:
    """The parameters that give a new subscription or invoice the right tax, or put right one that exists."""
    wanted = is_taxed(account)
    if wanted is None or wanted == bool(found and found.automatic_tax.enabled):
        return {}
    has_rates = wanted and found and found.default_tax_rates  # Stripe takes one or the other
    return {"automatic_tax": {"enabled": wanted}} | ({"default_tax_rates": ""} if has_rates else {})


def for_checkout(account: Account) -> dict[str, Any]:
    """The page asks a customer that Stripe cannot place for its address, so that the first invoice has tax too."""
    if switch_of(account.merchant_id) and account.lacks_tax_location:
        return {"automatic_tax": {"enabled": True}, "customer_update": {"address": "auto"}}
    return changes(account)


def location_of(account: Account) -> dict[str, str]:
    """The parts of Stripe's address that we own once the account has a country."""
    return {part: getattr(account, f"tax_{part}") for part in LOCATION_PARTS} if account.tax_country else {}


def send_location(gateway: Gateway, account: Account, customer: Any) -> None:
    address = {part: value or "" for part, value in (customer.address.to_dict() if customer.address else {}).items()}
    if any(address.get(part, "") != value for part, value in location_of(account).items()):
        gateway.api.customers.update(customer.id, {"address": address | location_of(account)})


def locate(gateway: Gateway, account: Account, now: datetime) -> None:
    """Ask Stripe whether it can place the customer. It may know an address that we do not, such as a card's."""
    if account.stripe_customer_deleted or not switch_of(account.merchant_id):
        return
    status = gateway.api.customers.retrieve(account.stripe_customer_id, {"expand": ["tax"]}).tax.automatic_tax
    if status == "failed":
        return  # a passing fault of Stripe's, which says nothing of the address
    account.lacks_tax_location = status == "unrecognized_location"
    with transaction.atomic():
        account.save(update_fields=["lacks_tax_location"])
        if account.lacks_tax_location and accounts.next_month_of_ours(account, account.merchant.period_at(now)):
            alerts.raise_alert(
                about=account.merchant,
                key=UNLOCATED_ALERT,
                severity="warning",
                title="Some accounts are billed without tax, because Stripe cannot tell where they are",
                detail=f"{account} is one. Give each a country, and in the United States or Canada a postal code.",
                now=now,
            )
        elif not Account.objects.filter(UNLOCATED, merchant_id=account.merchant_id).exists():
            alerts.resolve(merchant_id=account.merchant_id, key=UNLOCATED_ALERT, now=now)


def send_ids(gateway: Gateway, account: Account, sent: list[dict[str, str]], now: datetime) -> None:
    """Add ours, and remove those that we ``sent`` and no longer have. Any that were added in Stripe stay."""
    service, customer_id = gateway.api.customers.tax_ids, account.stripe_customer_id
    present = {found.id: {"type": found.type, "value": found.value} for found in every(service, customer_id)}
    for stripe_id, tax_id in present.items():
        if tax_id in sent and tax_id not in account.tax_ids:
            gateway.api.tax_ids.delete(stripe_id)
    causes = []
    for tax_id in account.tax_ids:
        if tax_id not in present.values():
            try:
                present[service.create(customer_id, tax_id).id] = tax_id
            except stripe.InvalidRequestError as error:
                causes.append(f"{tax_id['value']}: {error.user_message or error}")
    key = f"tax-id:{account.pk}"
    if causes:
        detail = "\n".join([*causes, "Its invoices are issued without that ID. Correct it on the account."])
        title = f"Stripe refuses a tax ID of {account}"
        alerts.raise_alert(about=account, key=key, severity="error", title=title, detail=detail, now=now)
    else:
        alerts.resolve(merchant_id=account.merchant_id, key=key, now=now)
