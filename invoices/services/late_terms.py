"""Putting right a month that Stripe began before it heard of a plan change, a cancellation or a rollback."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from billing.models import Account, Biller, Charge, Draft
from billing.models.charges import MADE_UP_REFERENCE
from billing.selectors import accounts as selectors
from billing.services import charges
from billing.stripe.gateway import Gateway, every, stripe_job
from core import audit, money, work
from invoices.models import CreditNote, Difference, Invoice, InvoiceLine
from invoices.selectors.billed import Discounts
from invoices.services.credit_notes import request_credit_note
from invoices.services.lines import build_lines


def on_draft(draft: Draft) -> None:
    if not selectors.is_ours(draft.account, draft.period.next):
        work.enqueue(check_last_draft, draft, draft_id=draft.pk)


@stripe_job("cutover.check_last_draft", "Check a subscription's last invoice")
def check_last_draft(*, draft_id: int, now: datetime) -> None:
    draft = Draft.objects.select_related("account__merchant").get(pk=draft_id)
    found = [line.to_dict() for line in every(Gateway(draft.account.merchant).api.invoices.line_items, draft.stripe_id)]
    _take_back_fees(draft.account, build_lines(draft.account, None, found), now)


def on_recorded(invoice: Invoice, now: datetime) -> None:
    late = invoice.differences.filter(kind=Difference.Kind.TERMS) if invoice.status != Invoice.Status.VOID else ()
    for row in late:
        if selectors.is_ours(invoice.account, row.period):
            _reprice(row, now)
        elif invoice.draft_id:
            _take_back_fees(invoice.account, invoice.lines.all(), now)
        else:
            work.enqueue(credit_first_fees, invoice, invoice_id=invoice.pk)


@work.job("invoices.credit_first_fees", "Credit the fees that followed a trial")
def credit_first_fees(*, invoice_id: int, now: datetime) -> None:
    """A trial that was cancelled or lengthened leaves no month of ours to put a credit in, so it takes a note."""
    invoice = Invoice.objects.get(pk=invoice_id)
    if invoice.status != Invoice.Status.VOID and invoice.total_minor > 0:
        request_credit_note(
            invoice_id=invoice_id,
            amount_minor=invoice.total_minor,
            how=CreditNote.How.REFUND,
            reason=f"Nothing is owed for {invoice.period.label}",
            token=f"first fees {invoice.uuid}",
            actor=audit.SYSTEM,
            now=now,
        )


def on_followed(invoice: Invoice, stripe_invoice: dict[str, Any], now: datetime) -> None:
    """A void invoice has billed nothing, so there is nothing to put right."""
    if invoice.status == Invoice.Status.VOID:
        references = [_reference(row) for row in invoice.differences.filter(kind=Difference.Kind.TERMS)]
        for charge in invoice.account.charges.filter(reference__in=references, item=None, withdrawn_at=None):
            charges.withdraw_charge(charge_id=charge.pk, actor=audit.SYSTEM, now=now, reason=f"{invoice} is void")


def _reference(row: Difference) -> str:
    return f"{MADE_UP_REFERENCE}repriced-{row.pk}"


def _reprice(row: Difference, now: datetime) -> None:
    """For the quantity that Stripe billed. Any other quantity is then corrected at the month's own prices."""
    invoice, gross = row.invoice, row.expected_minor - row.billed_minor
    discounted = sum(line.amount_minor for line in invoice.lines.all() if line.discount_minor)
    discount = Discounts(invoice.coupons, discounted).on_difference(gross)
    billed, due, off = (
        money.display(minor, invoice.currency, invoice.merchant.locale)
        for minor in (row.billed_minor, row.expected_minor, abs(discount))
    )
    words = f"{row.usage_type.name if row.usage_type else 'Fees'} for {row.period.label}"
    words += f": billed as {billed} on earlier terms, now {due}"
    if gross != discount:
        charges.add_charge(
            account_id=invoice.account_id,
            period=row.period,
            description=words + (f", less {off} for that month's discount" if discount else ""),
            amount_minor=gross - discount,
            reference=_reference(row),
            kind=Charge.Kind.CORRECTION if row.usage_type else Charge.Kind.FEE,
            usage_type=row.usage_type,
            actor=audit.SYSTEM,
            now=now,
        )


def _take_back_fees(account: Account, lines: Iterable[InvoiceLine], now: datetime) -> None:
    """Stripe bills fees in advance, so a renewal that we were too late to stop has those of a month that is not ours.

    The credit goes on the same invoice while that is a draft, and otherwise on one of its own.
    """
    fees = [line for line in lines if line.kind == InvoiceLine.Kind.FEE and line.price_id and line.amount_minor]
    for period in sorted({line.period for line in fees if not selectors.is_ours(account, line.period)}):
        ours = [month for month in account.start.through(period) if selectors.is_ours(account, month)]
        reference = f"{MADE_UP_REFERENCE}rollback-{period}"
        is_legacy = selectors.biller_of(account, period) is Biller.LEGACY
        why = "which will be invoiced after that month" if is_legacy else "which is after your cancellation"
        if ours and not account.charges.filter(reference=reference).exists():
            charges.add_charge(
                account_id=account.pk,
                period=ours[-1],  # only charges for months of ours are billed
                description=f"Fees for {period.label}, {why}",
                amount_minor=-sum(line.amount_minor - line.discount_minor for line in fees if line.period == period),
                reference=reference,
                actor=audit.SYSTEM,
                now=now,
            )
