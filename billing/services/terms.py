"""Who bills an account and on what plan. Changes start at a month's edge and never reach back into a billed month."""

from collections.abc import Sequence
from datetime import datetime

from django.db import transaction

from billing import jobs
from billing.models import Account, Biller, BillerTerm, Plan, PlanAssignment
from billing.selectors import accounts as selectors
from billing.services.plans import PriceSpec, copied, save_plan
from core import audit
from core.errors import BadField, Refusal
from core.hooks import Hook
from core.periods import Period

# Called before an account is given a biller from a month on. A receiver may refuse.
before_term: Hook[[Account, Biller, Period], None] = Hook()


def lock_account(account_id: int) -> Account:
    """Changes to one account queue here. The lock is the weaker kind, so rows that refer to it can still be added."""
    return Account.objects.select_for_update(no_key=True, of=["self"]).select_related("merchant").get(pk=account_id)


def begin(*, account: Account, plan: Plan | None, biller: Biller, now: datetime) -> Period:
    """Record a new account's first terms, and return the first month that its biller bills."""
    first_month = max(account.start, account.merchant.period_at(now)) if biller is Biller.METERBOOK else account.start
    _add_term(account, biller, first_month, "", now)
    if plan:
        _assign(account, plan, account.start, now)
    return first_month


def first_open_month(account: Account, now: datetime) -> Period:
    """The earliest month whose terms can still change: this one, unless Stripe has been asked to bill it."""
    this_month = account.merchant.period_at(now)
    is_begun = any(subscription.covers(this_month) for subscription in account.subscriptions.all())
    return this_month.next if is_begun else this_month


@transaction.atomic
def change_plan(*, account_id: int, plan: Plan, actor: str, now: datetime, starts: Period | None = None) -> Period:
    """Put the account on a plan, by default from next month. Returns the month from which it applies."""
    account = lock_account(account_id)
    current = selectors.latest_plan(account)
    if current and current.currency != plan.currency and (account.subscriptions.exists() or account.charges.exists()):
        raise BadField("plan", f"{account} is billed in {current.currency}, and {plan} is in {plan.currency}")
    if starts is None:
        starts = account.merchant.period_at(now).next if current else account.start
    elif (month := selectors.next_month_of_ours(account, starts)) and month < first_open_month(account, now):
        raise BadField("starts", f"{month.label} has begun on its present prices; choose a later month")
    _assign(account, plan, starts, now)
    audit.record(
        "account.plan_changed",
        f"Plan {plan} from {max(starts, account.start).label}",
        target=account,
        actor=actor,
        now=now,
        before={"plan": str(current or "")},
        after={"plan": str(plan), "starts": starts},
    )
    jobs.sync_account(account)
    return max(starts, account.start)


@transaction.atomic
def give_own_plan(*, account_id: int, prices: Sequence[PriceSpec], actor: str, now: datetime) -> Plan:
    """Put the account, from next month, on prices that no other account shares."""
    account = lock_account(account_id)
    code = f"Own plan of {account.code}"[:100]
    plan = save_plan(merchant=account.merchant, code=code, prices=prices, owner=account, actor=actor, now=now)[0].plan
    if (earlier := selectors.latest_plan(account)) != plan:
        if earlier:
            copied(earlier, plan)
        change_plan(account_id=account_id, plan=plan, actor=actor, now=now)
    return plan


@transaction.atomic
def set_biller(*, account_id: int, biller: Biller, starts: Period, actor: str, now: datetime, reason: str = "") -> None:
    account = lock_account(account_id)
    this_month = account.merchant.period_at(now)
    is_taken = selectors.biller_of(account, this_month) is Biller.LEGACY or first_open_month(account, now) > this_month
    if starts < (this_month.next if is_taken else this_month):
        raise BadField("starts", f"{starts.label} has begun with its present biller; choose a later month")
    if biller is Biller.METERBOOK and selectors.plan_of(account, starts) is None:
        raise BadField("plan", f"{account} has no plan for {starts.label}")
    before = {"biller": selectors.biller_of(account, starts)}
    _add_term(account, biller, starts, reason, now)
    summary = f"From {starts.label}: {biller.label}" + (f". {reason}" if reason else "")
    after = {"biller": biller, "starts": starts}
    audit.record("account.biller_changed", summary, target=account, actor=actor, now=now, before=before, after=after)
    jobs.sync_account(account)


@transaction.atomic
def cancel(
    *, account_id: int, actor: str, now: datetime, last_period: Period | None = None, reason: str = ""
) -> Period:
    """Stop billing after a month, by default this one. That month's usage and charges are still invoiced."""
    account = lock_account(account_id)
    last_period = last_period or account.merchant.period_at(now)
    if selectors.next_month_of_ours(account, last_period.next) is None:
        raise Refusal(f"We do not bill {account} after {last_period.label}, so there is nothing to cancel.")
    set_biller(
        account_id=account_id, biller=Biller.NOBODY, starts=last_period.next, actor=actor, now=now, reason=reason
    )
    return last_period


def record_ending(*, account: Account, last_period: Period, reason: str, actor: str, now: datetime) -> None:
    """Note that billing has ended by another's decision, which unlike ours may lie in the past."""
    _add_term(account, Biller.NOBODY, last_period.next, reason, now)
    summary = f"{reason}; billed through {last_period.label}"
    audit.record("account.biller_changed", summary, target=account, actor=actor, now=now)


@transaction.atomic
def resume(*, account_id: int, actor: str, now: datetime, starts: Period | None = None) -> Period:
    """Take back a cancellation, or bill a former customer again, by default from the first month still open."""
    account = lock_account(account_id)
    starts = max(starts or first_open_month(account, now), account.start)
    latest = list(account.biller_terms.all())[-1]
    if latest.biller != Biller.NOBODY or selectors.biller_of(account, starts) is Biller.LEGACY:
        raise Refusal(f"{account} is not cancelled.")
    set_biller(account_id=account_id, biller=Biller.METERBOOK, starts=starts, actor=actor, now=now)
    return starts


@transaction.atomic
def change_start(*, account_id: int, start: Period, actor: str, now: datetime) -> None:
    """Correct the month a customer joined. While billing has yet to begin, this moves its beginning too."""
    account = lock_account(account_id)
    before, account.start = account.start, start
    account.save(update_fields=["start"])
    latest = list(account.biller_terms.all())[-1]
    this_month = account.merchant.period_at(now)
    if latest.biller == Biller.METERBOOK and not account.subscriptions.exists() and latest.starts >= this_month:
        if selectors.biller_of(account, latest.starts.previous) is Biller.NOBODY:
            _add_term(account, Biller.NOBODY, latest.starts, "The start was moved", now)
            begin(account=account, plan=selectors.latest_plan(account), biller=Biller.METERBOOK, now=now)
            jobs.sync_account(account)
    elif start > this_month:
        raise BadField("start", f"billing of {account} has begun; cancel it to stop")
    audit.record(
        "account.changed",
        "Changed start",
        target=account,
        actor=actor,
        now=now,
        before={"start": before},
        after={"start": start},
    )


def _add_term(account: Account, biller: Biller, starts: Period, reason: str, now: datetime) -> None:
    before_term(account, biller, starts)
    BillerTerm.objects.create(
        merchant_id=account.merchant_id,
        account=account,
        biller=biller,
        starts=starts,
        reason=reason[:300],
        created_at=now,
    )


def _assign(account: Account, plan: Plan, starts: Period, now: datetime) -> None:
    if plan.merchant_id != account.merchant_id or plan.owner_id not in (None, account.pk):
        raise BadField("plan", f"{plan} belongs to another account")
    PlanAssignment.objects.create(
        merchant_id=account.merchant_id, account=account, plan=plan, starts=starts, created_at=now
    )
