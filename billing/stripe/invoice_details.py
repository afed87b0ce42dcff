"""Keeping an account's purchase order number and tax right on every invoice that Stripe has yet to issue.

A new draft takes them from its customer and subscription. One that exists already has to be told.
"""

from datetime import datetime
from typing import Any

from django.db import transaction

from billing.models import Account
from billing.models.accounts import PO_LABEL
from billing.selectors import accounts as selectors
from billing.selectors.tax import is_taxed
from billing.stripe import drafts, tax
from billing.stripe.gateway import Gateway, every, stripe_job
from core import alerts, work
from core.hooks import Hook

MAX_FIELDS = 4
NOTHING_SENT: dict[str, Any] = {"po_number": "", "tax_ids": [], "is_taxed": None}

# Called when an account's invoices begin to have automatic tax.
tax_began: Hook[[Account], None] = Hook()


def send(gateway: Gateway, account: Account, customer: Any, now: datetime) -> None:
    """Call it before the subscription is made or steered, and only for a customer that we may write to."""
    sent = account.stripe_invoice_details_sent
    sent = sent if sent.get("customer") == customer.id else NOTHING_SENT
    tax.send_location(gateway, account, customer)
    tax.locate(gateway, account, now)
    if account.tax_ids != sent["tax_ids"]:
        tax.send_ids(gateway, account, sent["tax_ids"], now)
    if (account.po_number or sent["po_number"]) and (
        fields := _po_changes(account, customer.invoice_settings.custom_fields, now)
    ):
        gateway.api.customers.update(customer.id, {"invoice_settings": fields})

    wanted = {"po_number": account.po_number, "tax_ids": account.tax_ids, "is_taxed": is_taxed(account)}
    if any(sent[name] != value for name, value in wanted.items()):
        with transaction.atomic():
            account.stripe_invoice_details_sent = wanted | {"customer": customer.id}
            account.save(update_fields=["stripe_invoice_details_sent"])
            if selectors.live_subscription(account) or account.drafts.filter(closed_at=None).exists():
                ask_to_update_drafts(account, has_new_po=account.po_number != sent["po_number"])
            if wanted["is_taxed"] and not sent["is_taxed"]:
                tax_began(account)


def _po_changes(account: Account, present: list[Any] | None, now: datetime) -> dict[str, Any]:
    """Other custom fields are somebody else's, and stay."""
    fields = [{"name": field.name, "value": field.value} for field in present or []]
    wanted = [field for field in fields if field["name"] != PO_LABEL]
    if account.po_number:
        if len(wanted) >= MAX_FIELDS:
            title = f"The PO number of {account} does not fit on its invoices"
            detail = f"Stripe takes {MAX_FIELDS} custom fields, and the customer has that many. Remove one in Stripe."
            alerts.raise_alert(
                about=account, key=f"po:{account.pk}", severity="warning", title=title, detail=detail, now=now
            )
            return {}
        wanted.insert(0, {"name": PO_LABEL, "value": account.po_number})
    return {} if wanted == fields else {"custom_fields": wanted or ""}


def ask_to_update_drafts(account: Account, *, has_new_po: bool = False) -> None:
    work.enqueue(update_drafts, account, account_id=account.pk, has_new_po=has_new_po)


@stripe_job("billing.update_drafts", "Put the PO number and tax on invoices not yet issued")
def update_drafts(*, account_id: int, has_new_po: bool, now: datetime) -> None:
    account = Account.objects.select_related("merchant").get(pk=account_id)
    gateway = Gateway(account.merchant)
    for found in list(every(gateway.api.invoices, customer=account.stripe_customer_id, status="draft")):
        if not (drafts.subscription_of(account, found.to_dict()) or account.drafts.filter(stripe_id=found.id).exists()):
            continue
        changes = _po_changes(account, found.custom_fields, now) if has_new_po else {}
        if found.last_finalization_error and found.last_finalization_error.code == tax.LOCATION_INVALID:
            tax.locate(gateway, account, now)
            changes |= {} if found.auto_advance else {"auto_advance": True}  # Stripe does not try again by itself
        if changes := changes | tax.changes(account, found):
            gateway.api.invoices.update(found.id, changes)
