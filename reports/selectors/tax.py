"""Tax as Stripe put it on invoices, by the month posted."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from django.db.models import Exists, OuterRef

from core import money
from core.models import Merchant
from core.periods import Period
from invoices.models import CreditNote, Invoice, Movement


@dataclass
class Tax:
    charged: int = 0
    voided: int = 0
    credited: int = 0
    invoices: set[int] = field(default_factory=set)

    @property
    def net(self) -> int:
        return self.charged - self.voided - self.credited


def by_jurisdiction(merchant: Merchant, first: Period, last: Period) -> dict[tuple[str, str, str], Tax]:
    """Keyed by jurisdiction, the tax's name and currency. A credit note's tax is shared as its invoice's was."""
    found: dict[tuple[str, str, str], Tax] = defaultdict(Tax)

    def add(name: str, invoice_id: int, currency: str, taxes: list[dict[str, Any]], minor: int) -> None:
        for tax, share in zip(taxes, money.split(minor, [tax["amount_minor"] for tax in taxes]), strict=False):
            row = found[tax["jurisdiction"], tax["label"], currency]
            setattr(row, name, getattr(row, name) + share)
            row.invoices.add(invoice_id)

    posted = {"merchant": merchant, "posted__range": (first, last)}
    invoices = Invoice.objects.filter(**posted).exclude(tax_minor=0).order_by()
    for row in invoices.values_list("pk", "currency", "taxes", "tax_minor"):
        add("charged", *row)

    of_invoice = ("invoice", "currency", "invoice__taxes")
    taxed = Movement.objects.filter(**posted).exclude(invoice__tax_minor=0).order_by()
    for row in taxed.filter(kind=Movement.Kind.VOIDED).values_list(*of_invoice, "invoice__tax_minor"):
        add("voided", *row)

    notes = CreditNote.objects.filter(merchant=merchant).exclude(tax_minor=0)
    for row in notes.filter(**posted).values_list(*of_invoice, "tax_minor"):
        add("credited", *row)
    for note in void_credit_notes(merchant, first, last):
        if note.tax_minor:
            add("credited", note.invoice_id, note.currency, note.invoice.taxes, -note.tax_minor)
    return dict(sorted(found.items()))


def void_credit_notes(merchant: Merchant, first: Period, last: Period) -> list[CreditNote]:
    """Those whose voiding was posted in these months, which is when the invoice owed their amount again."""
    notes = CreditNote.objects.filter(merchant=merchant, status=CreditNote.Status.VOID, posted__lte=last)
    restored = Movement.objects.filter(kind=Movement.Kind.CREDITED, amount_minor__gt=0)
    then = restored.filter(invoice=OuterRef("invoice"), at=OuterRef("voided_at"), posted__range=(first, last))
    return list(notes.filter(Exists(then)).select_related("invoice", "account"))
