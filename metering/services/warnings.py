"""Emails at 80% and 100% of an allowance. A sweep finds them, so that reporting usage never has to look at a limit."""

from datetime import datetime, timedelta

from django.db import transaction

from billing.models import Account
from billing.selectors.accounts import is_ours
from core import mail, money, work
from core.models import Email, Merchant
from core.periods import Period
from metering.entitlements import Decision, Overage, Right, Standing, overage_price
from metering.selectors.limits import cheapest_upgrade, near_limits
from metering.selectors.standing import standing_of

EMAIL_KIND = "limit"
NEARLY, USED_UP = 80, 100


def mark_of(decision: Decision) -> int | None:
    return _mark(decision.percent or 0)


def _mark(percent: int) -> int | None:
    """Only the highest, so that usage which jumps past both marks brings one email."""
    return next((mark for mark in (USED_UP, NEARLY) if percent >= mark), None)


def _key(account_id: int, right: Right, period: Period, mark: int | None) -> str:
    return f"limit:{period}:{account_id}:{right.usage_type_id}:{mark}"


def ask_to_warn(account: Account) -> None:
    work.enqueue(warn, account, account_id=account.pk)


@work.job("metering.find_near_limits", "Find accounts that are near a limit", every=timedelta(minutes=5))
def sweep(*, merchant_id: int, now: datetime) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    period = merchant.period_at(now)
    near = [row for row in near_limits(merchant, now, NEARLY) if is_ours(row.total.account, period)]
    if not near:
        return
    sent = set(
        Email.objects.filter(merchant=merchant, key__startswith=f"limit:{period}:").values_list("key", flat=True)
    )
    for row in near:
        if _key(row.total.account_id, row.right, period, _mark(row.percent)) not in sent:
            work.ensure(warn, row.total.account, account_id=row.total.account_id)


@work.job("metering.warn_of_limits", "Tell the customer that it is near a limit")
@transaction.atomic
def warn(*, account_id: int, now: datetime) -> None:
    account = Account.objects.select_related("merchant").get(pk=account_id)
    standing = standing_of(account, now)
    if standing.denial or not is_ours(account, standing.period):
        return
    for decision in standing.limits():
        if mark := mark_of(decision):
            _queue(account, standing, decision, mark)


def _queue(account: Account, standing: Standing, decision: Decision, mark: int) -> None:
    merchant, right, period = account.merchant, decision.right, standing.period
    used, limit = decision.used or 0, decision.limit or 0
    price = overage_price(right, used, merchant.locale)
    # The first unit that the allowance does not cover.
    beyond = max(1, limit + 1 - used)
    upgrade = cheapest_upgrade(account, right.code, standing.now, beyond)

    def count(number: int) -> str:
        return money.display_quantity(number, merchant.locale)

    facts = [("Account", account.name), ("Remaining", count(decision.remaining or 0))]
    facts += [("Beyond the allowance", price)] if price else []
    facts += [("Starts again", f"1 {period.next.label}")]
    share = "all" if mark == USED_UP else f"{decision.percent}%"
    heading = f"You have used {share} of your {period.label} allowance"
    context = {
        "heading": heading,
        "name": right.name,
        "figure_label": right.name,
        "figure": f"{count(used)} of {count(limit)}",
        "facts": facts,
        "outlook": _outlook(standing, right, beyond),
        "upgrade": upgrade
        and {
            "plan": upgrade.plan.code,
            "starts": f"1 {period.next.label}",
            "limit": upgrade.limit is not None and count(upgrade.limit),
            "fee": money.display(upgrade.fee_minor, upgrade.plan.currency, merchant.locale),
        },
    }
    text, html = mail.render("mail/limit", context, merchant)
    mail.queue(
        about=account,
        key=_key(account.pk, right, period, mark),
        kind=EMAIL_KIND,
        to=account.emails,
        subject=f"{right.name}: you have used {share} of your {period.label} allowance",
        text=text,
        html=html,
        now=standing.now,
    )


def _outlook(standing: Standing, right: Right, beyond: int) -> str:
    if right.overage is Overage.HARD:
        return "Usage stops at the allowance until next month."
    if standing.decide(right.code, beyond).allowed:
        return "Usage beyond the allowance carries on, and is added to your next invoice."
    if standing.terms.has_consent:
        return "To carry on beyond the allowance, add a payment method or pay in advance."
    return "Usage stops at the allowance, unless you agree to pay for more."
