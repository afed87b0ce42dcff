"""Usage on an account's page."""

from itertools import groupby
from typing import Any

from django.http import HttpRequest

from billing import pricing
from billing.admin.accounts import this_month
from billing.admin.prices import working_table
from billing.models import Account, Biller
from billing.selectors import accounts as selectors
from billing.selectors.fees import fees_due, monthly_fees
from core.admin import registry, ui
from metering.models import UsageTotal
from metering.selectors import month_usage

PAST_MONTHS = 6


@registry.panel(Account, "this-month", order=10, shows=UsageTotal)
def this_month_so_far(request: HttpRequest, account: Account) -> Any:
    month = this_month(account)
    usage = month_usage(account, month)
    listed = monthly_fees(selectors.prices_of(account, month))
    fees = [(price, pricing.price(price.rule, 0)) for price in fees_due(account, month) or listed]
    table = working_table([*fees, *((row.price, row.working) for row in usage if row.price)], "Running cost")
    unpriced = ", ".join(f"{row.quantity:,} {row.usage_type}" for row in usage if row.quantity and not row.price)
    if selectors.is_ours(account, month):
        caveat = (
            "Before charges, discounts and tax. Fees are invoiced at the start of the month, and usage after its end."
        )
    elif account.is_on_trial(month):
        caveat = "The trial makes this month free. This is what the plan would cost."
    else:
        biller = selectors.biller_of(account, month)
        caveat = (
            "The legacy biller has" if biller is Biller.LEGACY else "We do not bill"
        ) + " this month. This is what our plan would cost."
    return (table or unpriced) and ui.panel(
        f"{month.label} so far",
        unpriced and ui.notice("Usage that the plan does not price", f"{unpriced}. It is kept, and not billed."),
        table,
        table and ui.note(caveat),
    )


@registry.panel(Account, "past-months", order=30, shows=UsageTotal)
def past_months(request: HttpRequest, account: Account) -> Any:
    earlier = account.usage.filter(period__lt=this_month(account)).order_by("-period")
    months = list(earlier.values_list("period", flat=True).distinct()[:PAST_MONTHS])
    totals = list(earlier.filter(period__in=months).select_related("usage_type"))
    codes = sorted({total.usage_type.code for total in totals})
    rows = []
    for month, group in groupby(totals, key=lambda total: total.period):
        links = {total.usage_type.code: ui.link(total, ui.quantity(total.quantity)) for total in group}
        priced = [row for row in month_usage(account, month) if row.price]
        plan = selectors.plan_of(account, month)
        cost = ui.amount(sum(row.amount_minor for row in priced), plan.currency) if plan and priced else ui.NOTHING
        label = month.label if selectors.is_ours(account, month) else ui.stacked(month.label, "not billed by us")
        rows.append((label, *(links.get(code, ui.NOTHING) for code in codes), cost))
    table = ui.table(["Month", *(f">{code}" for code in codes), ">Usage cost"], rows)
    return rows and ui.panel(
        "Usage in past months", table, aside=ui.link(ui.url_of(UsageTotal, account=account.pk), "All")
    )
