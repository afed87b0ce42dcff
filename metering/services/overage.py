"""Overage by agreement: the customer's consent, and paying for it in advance."""

from datetime import datetime, timedelta
from typing import Any

from django.db import transaction

from billing.models import Account, Checkout
from billing.selectors import accounts
from billing.services.terms import lock_account
from billing.stripe import checkout
from billing.stripe.gateway import OUR_ID, Gateway, every, ours, stripe_job
from core import audit, money, work
from core.errors import BadField, Refusal, check_fields
from core.hooks import Hook
from core.periods import Period
from metering.entitlements import Overage, overage_price
from metering.models import OverageConsent, Prepayment
from metering.selectors.standing import standing_of

PREPAY = "prepay"
EARLIER_INVOICE_WAIT = timedelta(hours=1)

# Called once for each prepayment, in the transaction that stores it.
prepaid: Hook[[Prepayment], None] = Hook()


@transaction.atomic
def record_consent(*, account_id: int, agreed_by: str, actor: str, now: datetime) -> OverageConsent:
    """While an agreement stands, recording another changes nothing."""
    account = lock_account(account_id)
    consent = OverageConsent(
        merchant_id=account.merchant_id,
        account=account,
        agreed_by=agreed_by.strip(),
        recorded_by=actor[:200],
        agreed_at=now,
    )
    check_fields(consent)
    if earlier := account.overage_consents.filter(withdrawn_at=None).first():
        return earlier
    consent.prices = prices_to_agree(account, now)
    if not consent.prices:
        raise Refusal(f"{account} has no allowance whose overage needs the customer's agreement.")
    consent.save()
    summary = f"{consent.agreed_by} agreed to pay for overage"
    audit.record("overage.agreed", summary, target=consent, actor=actor, now=now, after=consent.prices)
    return consent


def prices_to_agree(account: Account, now: datetime) -> dict[str, str]:
    return {
        row.right.code: overage_price(row.right, row.used or 0, account.merchant.locale) or "No charge this month"
        for row in standing_of(account, now).limits()
        if row.right.overage is Overage.AGREED
    }


@transaction.atomic
def withdraw_consent(*, account_id: int, actor: str, now: datetime) -> None:
    """Overage that has been used is still billed. With no agreement standing, this changes nothing."""
    for consent in lock_account(account_id).overage_consents.filter(withdrawn_at=None):
        consent.withdrawn_at = now
        consent.save(update_fields=["withdrawn_at"])
        audit.record(
            "overage.withdrawn", "The agreement to overage was withdrawn", target=consent, actor=actor, now=now
        )


def open_prepayment(
    *, account: Account, amount_minor: int, actor: str, now: datetime, return_url: str = ""
) -> Checkout:
    """A Checkout page on which the customer pays towards overage. It calls Stripe, so use it outside a transaction."""
    period, currency = account.merchant.period_at(now), accounts.currency_of(account)
    if not 0 < amount_minor <= money.MAX_MINOR:
        raise BadField("amount_minor", "must be more than zero, and no more than Stripe can charge")
    if currency is None or not accounts.is_ours(account, period):
        raise Refusal(f"We do not bill {account} for {period.label}, so no invoice would take a prepayment.")
    money.to_minor(money.to_major(amount_minor, currency), currency)  # some currencies have no smallest unit in use
    params = payment_params(amount_minor, currency, "Prepaid usage")
    return checkout.open_for_account(account, PREPAY, params, return_url=return_url, actor=actor, now=now)


def payment_params(amount_minor: int, currency: str, name: str) -> dict[str, Any]:
    price = {"currency": currency.lower(), "unit_amount": amount_minor, "product_data": {"name": name}}
    return {
        "mode": "payment",
        "line_items": [{"price_data": price, "quantity": 1}],
        "payment_intent_data": {"description": name},
    }


@transaction.atomic
def receive_prepayment(gateway: Gateway, row: Checkout, session: Any, now: datetime) -> None:
    assert row.account
    paid = {
        "merchant_id": row.merchant_id,
        "account": row.account,
        "period": gateway.merchant.period_at(now),
        "amount_minor": session.amount_total,
        "currency": session.currency.upper(),
        "paid_at": now,
        "stripe_intent_id": session.payment_intent,
    }
    prepayment, is_new = Prepayment.objects.get_or_create(checkout=row, defaults=paid)
    if is_new:
        summary = f"{prepayment} for {prepayment.period.label}"
        audit.record("prepayment.received", summary, target=prepayment, actor=audit.STRIPE, now=now)
        work.enqueue(credit, prepayment, prepayment_id=prepayment.pk)
        prepaid(prepayment)


@stripe_job("metering.credit_prepayment", "Credit a prepayment to the customer's balance")
def credit(*, prepayment_id: int, now: datetime) -> None:
    prepayment = Prepayment.objects.select_related("account", "checkout", "merchant").get(pk=prepayment_id)
    if prepayment.stripe_credit_id:
        return
    account, our_id = prepayment.account, prepayment.checkout.uuid
    if _earlier_invoice_is_coming(account, prepayment.period, now):
        raise work.Later(now + EARLIER_INVOICE_WAIT)
    gateway = Gateway(prepayment.merchant)
    entries = gateway.api.customers.balance_transactions
    params = {
        "amount": -prepayment.amount_minor,
        "currency": prepayment.currency.lower(),
        "description": f"Prepaid usage for {prepayment.period.label}",
        "metadata": {OUR_ID: str(our_id)},
    }
    prepayment.stripe_credit_id = gateway.create_once(
        f"prepayment {our_id}",
        create=lambda options: entries.create(account.stripe_customer_id, params, options),
        find=lambda: ours(every(entries, account.stripe_customer_id), our_id),
        now=now,
    ).id
    prepayment.save(update_fields=["stripe_credit_id"])


def _earlier_invoice_is_coming(account: Account, period: Period, now: datetime) -> bool:
    """Stripe spends a balance on whichever invoice it finalizes next, and this money is not for last month's."""
    subscription = accounts.subscription_for(account, period.previous)
    if subscription and now < subscription.cycle(period.previous)[1] + EARLIER_INVOICE_WAIT:
        return True  # it has yet to be drafted
    return account.drafts.filter(period__lt=period, closed_at=None, finalizes_at__gt=now).exists()
