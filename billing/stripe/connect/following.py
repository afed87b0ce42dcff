"""Following a connected account: its merchant's Stripe work is held while it cannot take charges."""

from datetime import datetime, timedelta
from typing import Any

import stripe
from django.db import transaction

from billing import jobs
from billing.models import Account, Onboarding
from billing.selectors import accounts as selectors
from billing.stripe.gateway import Gateway, stripe_job
from core import alerts, audit, work
from core.models import Merchant, Work

Hold = Merchant.Hold
FOLLOW = "billing.follow_connected_account"
LOST_KEY, MONTHS_KEY = "connect:lost", "connect:months"


def ask(merchant: Merchant, at: datetime | None = None) -> None:
    if merchant.stripe_account_id:
        work.enqueue(FOLLOW, merchant, at=at, merchant_id=merchant.pk)


def on_event(merchant_id: int, stripe_id: str) -> None:
    ask(Merchant.objects.get(pk=merchant_id))


def on_work_gave_up(row: Work, now: datetime) -> None:
    """Stripe names the account when it denies us access, which can be before its webhook has told us why."""
    account_id = row.merchant.stripe_account_id
    if row.job != FOLLOW and account_id and account_id in row.cause:
        work.ensure(FOLLOW, row.merchant, merchant_id=row.merchant_id)


@stripe_job(FOLLOW, "Check the connected Stripe account", every=timedelta(hours=1))
def follow(*, merchant_id: int, now: datetime) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    if merchant.is_default:
        return
    if account_id := merchant.stripe_account_id:
        found = read(Gateway(Merchant.default()), account_id)
        with transaction.atomic():
            if _lock(merchant_id).stripe_account_id != account_id:
                return  # it was given another meanwhile, and that asked for one more run
            merchant = record(merchant_id=merchant_id, found=found, now=now)
    if merchant.hold:
        _warn_of_ended_months(merchant, now)
    else:
        work.release(merchant_id=merchant_id, now=now)


def read(platform: Gateway, account_id: str) -> Any:
    """The account as it is now, or None if the platform has no access to it."""
    try:
        return platform.api.accounts.retrieve_current(options={"stripe_account": account_id})
    except stripe.PermissionError as error:
        if getattr(error.error, "code", "") != "account_invalid":
            raise
        return None


@transaction.atomic
def record(*, merchant_id: int, found: Any, now: datetime) -> Merchant:
    merchant, account = _lock(merchant_id), found.to_dict() if found else {}
    requirements = account.get("requirements") or {}
    facts = {
        "read_at": now,
        "payouts_enabled": bool(account.get("payouts_enabled")),
        "disabled_reason": (requirements.get("disabled_reason") or "")[:100],
        "requirements_due": requirements.get("currently_due") or [],
    }
    Onboarding.objects.update_or_create(merchant=merchant, defaults=facts)
    before, after = audit.apply_changes(merchant, {"stripe_hold": _hold_of(account)})
    if merchant.hold or after:
        # What Stripe denied before we knew of the hold waits with the rest.
        stuck = Work.objects.filter(merchant=merchant, state=Work.State.STUCK)
        stuck.filter(cause__contains=merchant.stripe_account_id).update(state=Work.State.HELD)
    if not after:
        return merchant
    merchant.save(update_fields=["stripe_hold"])
    hold = merchant.hold
    change: dict[str, Any] = {"before": before, "after": after}
    audit.record("merchant.hold_changed", summary(merchant), target=merchant, actor=audit.STRIPE, now=now, **change)
    if hold is None:
        _resume(merchant, now)
    elif not before["stripe_hold"] or hold == Hold.DISCONNECTED:
        alerts.raise_alert(
            about=merchant,
            key=LOST_KEY,
            severity="critical",
            title=f"Billing has stopped: {hold.label}",
            detail="Accounts and usage are still accepted, and work for Stripe is held until the seller puts it right. "
            "Stripe goes on renewing subscriptions meanwhile. Usage that misses its invoice is billed on a later one.",
            now=now,
        )
    return merchant


def summary(merchant: Merchant) -> str:
    return f"Stripe work is held: {merchant.hold.label}" if merchant.hold else "Stripe has enabled charges"


def _hold_of(account: dict[str, Any]) -> str:
    if not account:
        return Hold.DISCONNECTED
    if account["charges_enabled"]:
        return ""
    return Hold.DISABLED if account["details_submitted"] else Hold.ONBOARDING


def _resume(merchant: Merchant, now: datetime) -> None:
    for key in (LOST_KEY, MONTHS_KEY):
        alerts.resolve(merchant_id=merchant.pk, key=key, now=now)
    # A disconnected account sends no webhooks, so whatever Stripe did meanwhile has to be read.
    work.enqueue(jobs.READ_AGAIN, merchant, merchant_id=merchant.pk)


def _warn_of_ended_months(merchant: Merchant, now: datetime) -> None:
    assert merchant.hold
    accounts = selectors.with_terms(Account.objects.filter(merchant=merchant).prefetch_related("subscriptions"))
    missed = [months for account in accounts if (months := selectors.missed_months(account, merchant.period_at(now)))]
    if missed:
        names = ", ".join(month.label for month in sorted({month for months in missed for month in months}))
        alerts.raise_alert(
            about=merchant,
            key=MONTHS_KEY,
            severity="warning",
            title=f"Months have ended unbilled: {merchant.hold.label}",
            detail=f"Accounts waiting: {len(missed):,}, for {names}. They are billed once Stripe enables charges.",
            now=now,
        )


def _lock(merchant_id: int) -> Merchant:
    return Merchant.objects.select_for_update(no_key=True).get(pk=merchant_id)
