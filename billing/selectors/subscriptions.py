"""An account's subscription as its terms give it, which is true before Stripe has heard of a change."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from billing.models import Account, Biller, Plan
from billing.selectors import accounts, fees
from core.periods import Period


class State(StrEnum):
    NONE = "none"
    LEGACY = "legacy"
    SCHEDULED = "scheduled"
    TRIALING = "trialing"
    ACTIVE = "active"
    ENDING = "ending"


@dataclass(frozen=True)
class Summary:
    state: State
    plan: Plan | None  # this month's, or that of the first month to be billed
    starts: Period | None  # when billing has yet to begin
    last_period: Period | None  # when it has been cancelled
    next_plan: Plan | None
    next_plan_starts: Period | None
    trial_through: Period | None  # while the trial lasts
    paid_through: Period | None  # by a quarterly or annual fee
    stripe_status: str | None


def summary_of(account: Account, now: datetime) -> Summary:
    month = account.merchant.period_at(now)
    first = accounts.next_month_of_ours(account, month)
    shown = first or month
    edges = sorted(term.starts for term in account.biller_terms.all() if first and term.starts > first)
    last = next((edge.previous for edge in edges if not accounts.is_ours(account, edge)), None)
    if first == month:
        state = State.ENDING if last else State.ACTIVE
    elif accounts.biller_of(account, month) is Biller.LEGACY:
        state = State.LEGACY
    elif account.is_on_trial(month):
        state, last = State.TRIALING, accounts.last_month(account)
    else:
        state = State.SCHEDULED if first else State.NONE
    plan = accounts.plan_of(account, shown)
    changes = sorted(row.starts for row in account.assignments.all() if row.starts > shown)
    change = next((edge for edge in changes if accounts.plan_of(account, edge) != plan), None)
    live, prepaid = accounts.live_subscription(account), fees.prepaid_in(account, month)
    return Summary(
        state=state,
        plan=None if state is State.NONE else plan,
        starts=None if first == month else first,
        last_period=last,
        next_plan=accounts.plan_of(account, change) if change else None,
        next_plan_starts=change,
        trial_through=account.start.previous if state is State.TRIALING else None,
        paid_through=prepaid.last if prepaid else None,
        stripe_status=(live.status or None) if live else None,
    )
