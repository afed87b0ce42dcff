"""An account's pages."""

from typing import Any

from django.conf import settings
from django.core.paginator import Paginator
from django.db.models import Prefetch
from django.http import HttpResponse
from django.shortcuts import redirect

from billing.selectors.accounts import currency_of, last_month, plan_of
from billing.selectors.fees import upgrade_in
from billing.selectors.subscriptions import summary_of
from billing.services.terms import earliest_end
from core import money
from core.errors import Refusal
from invoices.models import CreditNote
from invoices.selectors.commitments import true_up_of
from invoices.selectors.credits import balance_for, credits_of
from invoices.selectors.estimate import month_to_close
from invoices.selectors.payments import with_payment_flags
from metering.selectors.access import suspension_of
from metering.selectors.limits import cheapest_upgrade
from portal import forms
from portal.selectors import plans, statement, usage
from portal.services import self_service
from portal.views.base import Customer, account_view

INVOICES_PER_PAGE = 24
NEARLY_PERCENT = 80


def _plan_facts(customer: Customer) -> dict[str, Any]:
    account, month = customer.account, customer.month
    first = max(month, account.start)
    summary, last = summary_of(account, customer.now), last_month(account)
    present, coming, moves = plan_of(account, first), summary.next_plan, summary.next_plan_starts or first.next
    upgrade = upgrade_in(account, month, month)
    has_ended, is_ending = plans.has_ended_by(account, month), plans.has_ended_by(account, month.next)
    locale = account.merchant.locale
    return {
        "present": plans.card_of(present, first, locale) if present and not (has_ended and is_ending) else None,
        "coming": plans.card_of(coming, moves, locale) if coming and not (last and last < moves) else None,
        "coming_from": moves.first_day,
        "is_upgraded": upgrade and upgrade.plan == coming,
        "ends_on": last.last_day if last and last >= month else None,
        "trial_ends_on": summary.trial_through and summary.trial_through.last_day,
        "paid_through": summary.paid_through and summary.paid_through.last_day,
    }


@account_view
def overview(customer: Customer) -> HttpResponse:
    account, locale = customer.account, customer.account.merchant.locale
    unpaid = list(with_payment_flags(statement.unpaid(account)).order_by("issued_at", "pk"))
    meters, upgrade = usage.meters(account, customer.now), None
    offered = [offer.card.plan for offer in plans.offers(account, customer.now)]
    for meter in meters if offered else ():
        if (allowance := meter.allowance) and (allowance.percent or 0) >= NEARLY_PERCENT:
            found = cheapest_upgrade(account, allowance.right.code, customer.now)
            upgrade = upgrade or (found if found and found.plan in offered else None)
    currency = currency_of(account) or "USD"
    owed = [(invoice.amount_remaining_minor, invoice.currency) for invoice in unpaid]
    closing = month_to_close(account, customer.now)
    return customer.page(
        "overview",
        unpaid=unpaid,
        owed=money.display_totals(owed or [(0, currency)], locale),
        balances=[(abs(minor), code, minor < 0) for code, minor in balance_for(account, closing).items()],
        credits=[
            row for row in credits_of(account) if row.left_minor and (row.entry.last_period or closing) >= closing
        ],
        true_up=true_up_of(account, customer.month),
        meters=meters,
        cost=money.display(sum(meter.usage.amount_minor for meter in meters), currency, locale),
        upgrade=upgrade,
        is_suspended=suspension_of(account) is not None,
        has_stripe_customer=self_service.has_stripe_customer(account),
        **_plan_facts(customer),
    )


@account_view
def invoices(customer: Customer) -> HttpResponse:
    notes = Prefetch("credit_notes", CreditNote.objects.filter(status=CreditNote.Status.ISSUED))
    rows = with_payment_flags(customer.account.invoices.all()).prefetch_related(notes)
    shown = Paginator(rows, INVOICES_PER_PAGE).get_page(customer.request.GET.get("page"))
    return customer.page("invoices", invoices=shown, currencies=statement.currencies(customer.account))


@account_view
def plan(customer: Customer) -> HttpResponse:
    account, month, problem = customer.account, customer.month, ""
    if customer.request.method == "POST":
        form = forms.PlanForm(customer.request.POST)
        if not (problem := forms.problem_of(form)):
            try:
                self_service.change_plan(account_id=account.pk, plan_id=form.cleaned_data["plan"], **customer.by)
                return redirect(customer.url("plan"))
            except Refusal as refusal:
                problem = str(refusal)
    return customer.page(
        "plan",
        400 if problem else 200,
        problem=problem,
        offers=plans.offers(account, customer.now),
        may_cancel=plans.may_cancel(account, month),
        **_plan_facts(customer),
    )


@account_view
def cancel(customer: Customer) -> HttpResponse:
    if not plans.may_cancel(customer.account, customer.month):
        return redirect(customer.url("plan"))
    problem, sent = "", customer.request.POST
    if customer.request.method == "POST":
        form = forms.CancelForm(sent)
        if not (problem := forms.problem_of(form)):
            reason = ": ".join(filter(None, form.cleaned_data.values()))
            try:
                self_service.cancel(account_id=customer.account.pk, reason=reason, **customer.by)
                return redirect(customer.url("plan"))
            except Refusal as refusal:
                problem = str(refusal)
    ends_on = earliest_end(customer.account, customer.now).last_day
    is_trial = customer.account.is_on_trial(customer.month)
    return customer.page(
        "cancel",
        400 if problem else 200,
        problem=problem,
        reasons=forms.REASONS,
        sent=sent,
        ends_on=ends_on,
        is_trial=is_trial,
    )


@account_view
def payment_method(customer: Customer) -> HttpResponse:
    back = customer.url("overview")
    if customer.request.method != "POST":
        return redirect(back)
    try:
        return redirect(
            self_service.open_payment_method_page(
                account=customer.account, return_url=settings.PUBLIC_URL + back, **customer.by
            )
        )
    except Refusal as refusal:
        return customer.page("notice", 503, heading="Not available", text=str(refusal), onward="Back to billing")
