"""Reasons for an account to have no access at all."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

from billing.models import Account, Biller
from billing.selectors import accounts
from core.hooks import Hook
from core.models import Merchant
from core.periods import Period
from metering.entitlements import Denial
from metering.models import Suspension
from metering.models.entitlements import DEFAULT_GRACE_DAYS, AccessPolicy

# The one place to add a reason. Answers are cached for the month, so a receiver does not read the clock but gives its
# denials times, and each model that it reads is passed to ``metering.services.revisions.watch``.
denials: Hook[[Account, Period], Iterable[Denial]] = Hook()


def grace_days(merchant: Merchant) -> int:
    policy = AccessPolicy.objects.filter(merchant=merchant).first()
    return policy.grace_days if policy else DEFAULT_GRACE_DAYS


def outside_its_months(account: Account, period: Period) -> Iterator[Denial]:
    """An account has access on trial and in any month that somebody bills, without waiting for Stripe."""
    if accounts.biller_of(account, period) is not Biller.NOBODY or account.is_on_trial(period):
        return
    if period < account.start:
        yield Denial("not_started", f"The account starts in {account.start.label}.")
    else:
        yield Denial("cancelled", "The account has been cancelled.")


def suspension_of(account: Account) -> Suspension | None:
    return account.suspensions.filter(lifted_at=None).first()


def by_suspension(account: Account, period: Period) -> Iterator[Denial]:
    if suspension_of(account):
        yield Denial("suspended", "The account is suspended.")


def by_subscription(account: Account, period: Period) -> Iterator[Denial]:
    subscription = accounts.subscription_for(account, period)
    if subscription is None or not accounts.is_ours(account, period):
        return
    if subscription.status == "canceled":
        yield Denial("cancelled", "The subscription has been cancelled.")
    elif subscription.status in ("unpaid", "paused"):
        yield Denial(subscription.status, f"The subscription is {subscription.status}.")
    elif subscription.past_due_since:
        grace_ends_at = subscription.past_due_since + timedelta(days=grace_days(account.merchant))
        yield Denial("past_due", "An invoice is past due, and the grace period has ended.", grace_ends_at)
