"""The legacy biller's invoices, which may be known from its own tables, from Stripe, or from both.

Their lines and totals never change. Which month one closes, and which of Stripe's invoices it is, may be learnt later.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta

from django.db.models import QuerySet

from billing.models import Account, Biller
from core.periods import Period
from invoices.models import Invoice, InvoiceLine

# The legacy biller's date for an invoice and the moment that Stripe finalized it lie no further apart.
SAME_ISSUE = timedelta(days=4)


def twin_among(invoices: Iterable[Invoice], *, number: str, total_minor: int, issued_at: datetime) -> Invoice | None:
    """Of one account's invoices from the other source, the same one: by its number, or else its total and date."""
    same_total = [invoice for invoice in invoices if invoice.total_minor == total_minor]
    near = [invoice for invoice in same_total if abs(invoice.issued_at - issued_at) <= SAME_ISSUE]
    nearest = min(near, key=lambda invoice: abs(invoice.issued_at - issued_at), default=None)
    return next((invoice for invoice in same_total if invoice.number == number), nearest)


def imported_twin(account: Account, *, number: str, total_minor: int, issued_at: datetime) -> Invoice | None:
    unlinked = account.invoices.filter(biller=Biller.LEGACY, stripe_id="", total_minor=total_minor)
    return twin_among(unlinked, number=number, total_minor=total_minor, issued_at=issued_at)


def link(invoice: Invoice, stripe_id: str) -> None:
    QuerySet(Invoice).filter(pk=invoice.pk, biller=Biller.LEGACY, stripe_id="").update(stripe_id=stripe_id)
    invoice.stripe_id = stripe_id


def restate_period(invoice: Invoice, period: Period) -> None:
    if QuerySet(Invoice).filter(pk=invoice.pk, biller=Biller.LEGACY).update(period=period):
        QuerySet(InvoiceLine).filter(invoice=invoice).update(period=period)
        invoice.period = period
