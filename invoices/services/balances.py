"""The customer's balance: granting credit, and keeping our copy of its entries."""

from datetime import datetime
from itertools import takewhile
from typing import Any

from django.db import transaction

from billing.models import Account
from billing.services.terms import lock_account
from billing.stripe.gateway import Gateway, every, stripe_job
from core import audit, money, work
from core.errors import BadField, Refusal
from invoices.models import BalanceEntry
from invoices.selectors import payments as left
from invoices.services import requests
from invoices.services.activity import rows

Kind = BalanceEntry.Kind
GRANTS = (Kind.GOODWILL, Kind.PROMOTIONAL)


@transaction.atomic
def grant_credit(
    *, account_id: int, amount_minor: int, kind: str, reason: str, token: str, actor: str, now: datetime
) -> BalanceEntry:
    """Give credit, in the account's currency, that comes off its next invoices. The same token gives it once."""
    account = lock_account(account_id)
    if earlier := requests.asked_before(BalanceEntry, account, token):
        return earlier
    fields = requests.request_fields(account, reason=reason, token=token, actor=actor, now=now)
    if kind not in GRANTS:
        raise BadField("kind", f"Choose one of {', '.join(GRANTS)}.")
    currency = currency_of(account)
    if not account.stripe_customer_id or account.stripe_customer_deleted or not currency:
        raise Refusal(f"{account} needs a plan and a customer in Stripe before it can hold credit.")
    requests.check_amount(amount_minor, money.MAX_MINOR, currency, "grant")
    entry = BalanceEntry.objects.create(kind=kind, amount_minor=-amount_minor, currency=currency, **fields)
    audit.record("credit.granted", f"{entry}: {entry.reason}", target=entry, actor=actor, now=now)
    work.enqueue("invoices.send_credit", entry, entry_id=entry.pk)
    return entry


def currency_of(account: Account) -> str:
    assignment = account.assignments.last()
    return assignment.plan.currency if assignment else ""


def ask_to_read(account: Account) -> None:
    work.enqueue(read_balance, account, account_id=account.pk)


def notice_customer(account: Account, customer: Any) -> None:
    currency = (customer.currency or "").upper()
    if currency and customer.balance != left.customer_balance(account).get(currency, 0):
        ask_to_read(account)


@stripe_job("invoices.read_balance", "Read a customer's balance from Stripe")
def read_balance(*, account_id: int, now: datetime) -> None:
    account = Account.objects.select_related("merchant").get(pk=account_id)
    if account.stripe_customer_deleted:
        return
    known = set(account.balance_entries.values_list("stripe_id", flat=True))
    # Entries never change and are stored only here, all at once, so everything older than a known one is known.
    listed = every(Gateway(account.merchant).api.customers.balance_transactions, account.stripe_customer_id)
    fresh = [found.to_dict() for found in takewhile(lambda found: found.id not in known, listed)]
    with transaction.atomic():
        lock_account(account_id)
        for found in reversed(fresh):
            entry = rows.row_for(account.balance_entries, found) or BalanceEntry(
                merchant_id=account.merchant_id,
                account=account,
                kind=found["type"] if found["type"] in Kind.values else Kind.OTHER,
                stripe_invoice_id=found["invoice"] or "",
                amount_minor=found["amount"],
                currency=found["currency"].upper(),
                reason=found["description"] or "",
                recorded_at=now,
            )
            values = {"stripe_id": found["id"], "status": BalanceEntry.Status.DONE, "failure_reason": ""}
            values |= {"ending_minor": found["ending_balance"]} | rows.dated(entry, rows.time(found["created"]), "at")
            rows.save(entry, values, now)
