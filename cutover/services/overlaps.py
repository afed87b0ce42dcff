"""Catching a month that both billers have billed."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from billing.models import Account, Biller, Draft
from billing.selectors import accounts as selectors
from billing.services import charges
from billing.stripe.gateway import Gateway, every, stripe_job
from core import alerts, audit, money, work
from cutover.selectors.cohorts import was_legacy
from invoices.models import Invoice, InvoiceLine
from invoices.services import history
from invoices.services.lines import build_lines


def check(invoice: Invoice, account: Account, now: datetime) -> None:
    """Raise an alert while a legacy invoice stands for a month of ours."""
    key = f"billed-by-both:{invoice.pk}"
    if selectors.is_ours(account, invoice.period) and invoice.total_minor > 0 and invoice.status != Invoice.Status.VOID:
        alerts.raise_alert(
            about=invoice,
            key=key,
            severity="error",
            title=f"The legacy biller invoiced {account} for {invoice.period.label}, which Meterbook bills",
            detail=f"{invoice} is for {money.display(invoice.total_minor, invoice.currency)}. Void or refund it, and "
            "have the legacy biller ask who bills each month.",
            now=now,
        )
    else:
        alerts.resolve(merchant_id=invoice.merchant_id, key=key, now=now)


def on_recorded(invoice: Invoice, now: datetime) -> None:
    account = invoice.account
    if not was_legacy(account):
        return
    if invoice.is_ours:
        _take_back_fees(account, invoice.lines.all(), now)
        return
    if not invoice.lines.exclude(starts_on=None).exists():
        # No line says what time it covers, and the legacy biller bills in arrears.
        history.restate_period(invoice, invoice.posted.previous)
    check(invoice, account, now)


def on_followed(invoice: Invoice, stripe_invoice: dict[str, Any], now: datetime) -> None:
    if not invoice.is_ours and invoice.status == Invoice.Status.VOID:
        check(invoice, invoice.account, now)


def on_draft(draft: Draft) -> None:
    if selectors.biller_of(draft.account, draft.period.next) is Biller.LEGACY:
        work.enqueue(check_last_draft, draft, draft_id=draft.pk)


@stripe_job("cutover.check_last_draft", "Check the last invoice before a rollback")
def check_last_draft(*, draft_id: int, now: datetime) -> None:
    draft = Draft.objects.select_related("account__merchant").get(pk=draft_id)
    found = [line.to_dict() for line in every(Gateway(draft.account.merchant).api.invoices.line_items, draft.stripe_id)]
    _take_back_fees(draft.account, build_lines(draft.account, None, found), now)


def _take_back_fees(account: Account, lines: Iterable[InvoiceLine], now: datetime) -> None:
    """If Stripe renewed before it heard of a rollback, it bills in advance a fee that the legacy biller will bill too.

    The credit goes on the same invoice while that is a draft, and otherwise on one of its own.
    """
    fees = [line for line in lines if line.kind == InvoiceLine.Kind.FEE and line.amount_minor]
    for period in {line.period for line in fees if selectors.biller_of(account, line.period) is Biller.LEGACY}:
        ours = [month for month in account.start.through(period) if selectors.is_ours(account, month)]
        reference = f"auto-rollback-{period}"
        if ours and not account.charges.filter(reference=reference).exists():
            charges.add_charge(
                account_id=account.pk,
                period=ours[-1],  # only charges for months of ours are billed
                description=f"Fees for {period.label}, which will be invoiced after that month",
                amount_minor=-sum(line.amount_minor - line.discount_minor for line in fees if line.period == period),
                reference=reference,
                actor=audit.SYSTEM,
                now=now,
            )
