"""An account's customer in Stripe. We own its name, address and email; Stripe owns its payment methods."""

from datetime import datetime
from typing import Any

from django.db import transaction

from billing.models import Account
from billing.services.terms import lock_account
from billing.stripe import mirror, tax
from billing.stripe.gateway import OUR_ID, Gateway, every, ours, seconds
from core import audit
from core.hooks import Hook

ADDRESS_PARTS = ("line1", "line2", "city", "state", "postal_code", "country")
# How far our clock may be ahead of Stripe's without hiding a customer from the look-up.
CLOCK_SLACK_SECONDS = 24 * 3600

# Asks for a customer's past invoices to be read: when we adopt it, and on a full sync.
history_wanted: Hook[[Account], None] = Hook()
# Called after each read of a customer that still exists.
followed: Hook[[Account, Any], None] = Hook()


def create(gateway: Gateway, account: Account, now: datetime) -> Any:
    details = _our_details(account)
    params = _params(account, details, {}) | {"metadata": {OUR_ID: str(account.uuid), "account_id": account.code}}
    since = {"gte": seconds(account.created_at) - CLOCK_SLACK_SECONDS}
    customer = gateway.create_once(
        f"customer {account.uuid}",
        create=lambda options: gateway.api.customers.create(params, options),
        find=lambda: ours(every(gateway.api.customers, created=since), account.uuid),
        now=now,
    )
    # An operator may have named a customer to adopt in the meantime, and that choice stands.
    unlinked = Account.objects.filter(pk=account.pk, stripe_customer_id="")
    unlinked.update(stripe_customer_id=customer.id, stripe_details_sent=_their_details(account, customer))
    account.refresh_from_db(fields=["stripe_customer_id", "stripe_details_sent"])
    return (
        customer
        if account.stripe_customer_id == customer.id
        else gateway.api.customers.retrieve(account.stripe_customer_id)
    )


def follow(gateway: Gateway, account: Account, customer: Any, *, may_write: bool, now: datetime) -> Any:
    """Send the details that we changed, and note the ones that somebody changed in Stripe. Returns the customer."""
    if getattr(customer, "deleted", False):
        _save(account, now, stripe_customer_deleted=True, has_payment_method=False)
        return customer
    mine, theirs = _our_details(account), _their_details(account, customer)
    # A customer that we adopt keeps what it has, as though somebody had just changed it there.
    sent = account.stripe_details_sent or {name: mine[name] if theirs[name] else "" for name in mine}
    ours_changed = {name: value for name, value in mine.items() if value not in (sent[name], theirs[name])}
    if ours_changed and may_write:
        customer = gateway.api.customers.update(customer.id, _params(account, ours_changed, _address(customer)))
        sent, theirs = sent | ours_changed, _their_details(account, customer)
    sent = sent | {name: value for name, value in mine.items() if value == theirs[name]}
    defaults = customer.invoice_settings.default_payment_method, customer.default_source
    _save(
        account,
        now,
        stripe_details_sent=sent,
        stripe_details_changed={name: value for name, value in theirs.items() if value not in (sent[name], mine[name])},
        has_payment_method=any(defaults),
    )
    followed(account, customer)
    mirror.save(gateway, customer)
    return customer


@transaction.atomic
def _save(account: Account, now: datetime, **values: Any) -> None:
    is_adopted = not account.stripe_details_sent and "stripe_details_sent" in values
    _, after = audit.apply_changes(account, values)
    if not after or lock_account(account.pk).stripe_customer_id != account.stripe_customer_id:
        return
    account.save(update_fields=list(after))
    if changed := after.get("stripe_details_changed"):
        summary = f"Stripe holds another {' and '.join(changed)}"
        audit.record("account.differs_in_stripe", summary, target=account, actor=audit.STRIPE, now=now, after=changed)
    if after.get("stripe_customer_deleted"):
        summary = f"The customer {account.stripe_customer_id} was deleted in Stripe"
        audit.record("account.deleted_in_stripe", summary, target=account, actor=audit.STRIPE, now=now)
    if is_adopted:
        history_wanted(account)


def _our_details(account: Account) -> dict[str, str]:
    return {"name": account.name, "email": account.emails[0], "address": ", ".join(_lines(account))}


def _their_details(account: Account, customer: Any) -> dict[str, str]:
    """An address whose lines are ours is still ours with a state, postal code or country beside them."""
    address = _address(customer)
    lines, whole = (
        ", ".join(text for part in ADDRESS_PARTS if part not in left_out and (text := address.get(part)))
        for left_out in (tax.LOCATION_PARTS, tax.location_of(account))
    )
    known = ", ".join(_lines(account)), account.stripe_details_sent.get("address")
    is_ours = lines in known and whole not in known
    return {"name": customer.name or "", "email": customer.email or "", "address": lines if is_ours else whole}


def _address(customer: Any) -> dict[str, str | None]:
    return customer.address.to_dict() if customer.address else {}


def _lines(account: Account) -> list[str]:
    return [line.strip() for line in account.address.splitlines() if line.strip()]


def _params(account: Account, details: dict[str, str], present: dict[str, str | None]) -> dict[str, Any]:
    """Stripe replaces an address whole, so the parts of the ``present`` one that tax depends on are sent again."""
    params: dict[str, Any] = dict(details)
    location = tax.location_of(account) or {part: text for part in tax.LOCATION_PARTS if (text := present.get(part))}
    if "address" in details and (details["address"] or location):
        first, *rest = _lines(account) or [""]
        params["address"] = {"line1": first, "line2": ", ".join(rest), **location}
    return params
