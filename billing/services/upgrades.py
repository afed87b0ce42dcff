"""Moving to a dearer plan today.

The entitlements change at once, and the difference in fees is a charge on the invoice that closes the month. Stripe's
items wait for the month's edge like any other change: swapping one mid-cycle would stop Stripe from counting the usage
that arrives in the grace period.
"""

from dataclasses import dataclass
from datetime import date, datetime
from fractions import Fraction

from django.db import transaction

from billing import jobs
from billing.models import Account, Charge, Plan
from billing.models.charges import UPGRADE_REFERENCE
from billing.selectors import accounts as selectors
from billing.selectors import fees
from billing.services import charges, terms
from core import audit, money
from core.errors import BadField


@dataclass(frozen=True)
class Quote:
    """The difference in fees from one day through another."""

    amount_minor: int
    first_day: date
    last_day: date


def quote(account: Account, plan: Plan, now: datetime) -> Quote:
    """What upgrading now would cost, or a refusal that says why this is no upgrade."""
    today = now.astimezone(account.merchant.zone).date()
    month = account.merchant.period_at(now)
    if plan.currency != (currency := selectors.currency_of(account)):
        raise BadField(
            "plan", f"{account} is billed in {currency or 'no currency yet'}, and {plan} is in {plan.currency}"
        )
    if account.is_on_trial(month):
        return Quote(0, today, account.start.previous.last_day)
    if not (selectors.is_ours(account, month) and selectors.is_ours(account, month.next)):
        raise BadField("plan", f"an upgrade needs {account} to be billed by us this month and next")

    new, span = fees.plan_prices(plan, month.next), fees.prepaid_in(account, month) or fees.Prepaid(month, 1)
    months_left = len(list(month.next.through(span.last)))
    if months_left and fees.months_of(new) != span.months:
        raise BadField(
            "plan",
            f"{account} has paid for {span}, and {plan} is paid at another interval; "
            f"change plan from {span.last.next.label}",
        )
    paid, prepaid = fees.prices_paid(account, month, month), fees.prices_paid(account, span.first, span.last)
    monthly_rise = fees.total_minor(fees.monthly_fees(new)) - fees.total_minor(fees.monthly_fees(paid))
    long_rise = Fraction(fees.total_minor(fees.long_fees(new)), fees.months_of(new)) - Fraction(
        fees.total_minor(fees.long_fees(prepaid)), fees.months_of(prepaid)
    )
    is_present = plan == selectors.plan_of(account, month) and not fees.upgrade_in(account, month, month)
    if is_present or monthly_rise + long_rise <= 0 or (months_left and long_rise < 0):
        raise BadField("plan", f"the fee of {plan} is no higher than the one that {account} pays; change plan instead")

    rest_of_month = Fraction(month.last_day.day - today.day + 1, month.last_day.day)
    exact = (monthly_rise + long_rise) * rest_of_month + long_rise * months_left
    step = money.smallest_step(plan.currency)
    return Quote(int(exact / step + Fraction(1, 2)) * step, today, (span.last if long_rise else month).last_day)


@transaction.atomic
def upgrade(*, account_id: int, plan: Plan, actor: str, now: datetime) -> Quote:
    account = terms.as_it_stands(terms.lock_account(account_id))
    cost, month = quote(account, plan, now), account.merchant.period_at(now)
    if account.is_on_trial(month):
        terms.change_plan(account_id=account_id, plan=plan, starts=month, actor=actor, now=now)
        return cost
    terms.assign(account, plan, month.next, now, is_upgrade=True)
    terms.check_end(account, month.next, "plan")
    if cost.amount_minor:
        name = "a custom plan" if plan.owner_id else plan.code
        days = " to ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys([cost.first_day, cost.last_day]))
        charges.add_charge(
            account_id=account_id,
            kind=Charge.Kind.FEE,
            period=month,
            description=f"Upgrade to {name}: the difference in fees, {days}",
            amount_minor=cost.amount_minor,
            reference=f"{UPGRADE_REFERENCE}{len(account.assignments.all())}",
            actor=actor,
            now=now,
        )
    audit.record(
        "account.upgraded",
        f"Upgraded to {plan} for {money.display(cost.amount_minor, plan.currency)}",
        target=account,
        actor=actor,
        now=now,
        before={"plan": str(selectors.plan_of(account, month))},
        after={"plan": str(plan)},
    )
    jobs.sync_account(account)
    return cost
