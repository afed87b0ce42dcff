"""Agreeing a monthly minimum, and putting its true-up on the month's invoice.

This is the one chance to do so. A true-up that misses the draft, or that later usage changes, is a correction.
"""

from datetime import datetime

from django.db import transaction

from billing.models import Account, Charge, Draft
from billing.selectors import accounts
from billing.services import charges
from billing.services.terms import lock_account
from core import audit, money, work
from core.errors import BadField, Refusal
from core.periods import Period
from invoices.models import Commitment
from invoices.selectors import commitments
from metering.services.forwarding import LAST_FLUSH_LEAD


@transaction.atomic
def set_minimum(
    *,
    account_id: int,
    amount_minor: int,
    actor: str,
    now: datetime,
    starts: Period | None = None,
    last_period: Period | None = None,
) -> Commitment:
    """From a month on, by default this one, in place of whatever was agreed for those months. 0 means no minimum."""
    account = lock_account(account_id)
    this_month = account.merchant.period_at(now)
    starts = starts or this_month
    if starts < this_month:
        raise BadField("starts", f"{starts.label} has ended; choose {this_month.label} or a later month")
    if last_period and last_period < starts:
        raise BadField("last_period", f"it cannot be before the first month, {starts.label}")
    if not 0 <= amount_minor <= money.MAX_MINOR:
        raise BadField("amount_minor", "must be zero or more, and no more than Stripe can charge")
    prices, currency = accounts.prices_of(account, max(starts, account.start)), accounts.currency_of(account)
    if currency is None or (amount_minor and not any(price.usage_type_id for price in prices)):
        raise Refusal(f"A minimum applies to usage, and the plan of {account} prices none in {starts.label}.")
    row = account.commitments.create(
        merchant_id=account.merchant_id,
        starts=starts,
        last_period=last_period if amount_minor else None,
        amount_minor=amount_minor,
        currency=currency,
        created_at=now,
    )
    audit.record("account.minimum_set", str(row), target=account, actor=actor, now=now)
    return row


def schedule_true_up(draft: Draft) -> None:
    """As late as usage is last sent, since the month's final totals come during the grace period."""
    if draft.finalizes_at and commitments.commitment_in(draft.account, draft.period):
        work.enqueue(add_true_up, draft, at=draft.finalizes_at - LAST_FLUSH_LEAD, draft_id=draft.pk)


@work.job("invoices.add_true_up", "Put the true-up to the minimum on the invoice")
@transaction.atomic
def add_true_up(*, draft_id: int, now: datetime) -> None:
    account = lock_account(Draft.objects.values_list("account_id", flat=True).get(pk=draft_id))
    draft = Draft.objects.get(pk=draft_id)
    if draft.closed_at or draft.finalizes_at is None or draft.finalizes_at <= now:
        return
    if now < draft.finalizes_at - LAST_FLUSH_LEAD:
        raise work.Later(draft.finalizes_at - LAST_FLUSH_LEAD)
    true_up, reference = commitments.true_up_of(account, draft.period), commitments.reference_of(draft.period)
    if true_up and true_up.amount_minor and not account.charges.filter(reference=reference).exists():
        charges.add_charge(
            account_id=account.pk,
            period=draft.period,
            description=true_up.describe(account.merchant.locale),
            amount_minor=true_up.amount_minor,
            reference=reference,
            kind=Charge.Kind.TRUE_UP,
            actor=audit.SYSTEM,
            now=now,
        )


def withdraw_if_missed(account: Account, period: Period, now: datetime) -> None:
    """For a month whose invoice is issued. As a correction it gets that month's discount, and is kept up to date."""
    charge = commitments.first_charge(account, period)
    if charge and charge.item_id is None:
        charges.withdraw_charge(charge_id=charge.pk, actor=audit.SYSTEM, now=now, reason="It missed its invoice")
