"""Revenue by month of service, whichever invoice or credit note carries it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from django.db.models import Count, Max, Min, Q, QuerySet

from billing.models import PlanAssignment
from billing.selectors.accounts import in_force
from core.models import Merchant
from core.periods import Period
from invoices.models import CreditNote, CreditNoteLine, Invoice, InvoiceLine
from reports.selectors.sums import grouped

Kind = InvoiceLine.Kind
COLUMN_OF: dict[str, str] = {
    Kind.FEE: "fees",
    Kind.USAGE: "usage",
    Kind.CORRECTION: "usage",
    Kind.CHARGE: "charges",
    Kind.OTHER: "charges",
}
# The lines that count.
INVOICED = ~Q(invoice__status=Invoice.Status.VOID)
CREDITED = Q(credit_note__status=CreditNote.Status.ISSUED) & ~Q(credit_note__invoice__status=Invoice.Status.VOID)


@dataclass
class Revenue:
    """In minor units. The first three are at list prices, less the credit notes that name their lines."""

    fees: int = 0
    usage: int = 0
    charges: int = 0
    discounts: int = 0
    other_credits: int = 0  # credit notes on an invoice as a whole
    credited: int = 0  # every credit note, after discounts; the figures above are already net of it

    @property
    def total(self) -> int:
        return self.fees + self.usage + self.charges

    @property
    def net(self) -> int:
        return self.total - self.discounts - self.other_credits

    def add(self, name: str, minor: int) -> None:
        setattr(self, name, getattr(self, name) + minor)


def invoice_lines(merchant: Merchant, first: Period, last: Period) -> QuerySet[InvoiceLine]:
    lines = InvoiceLine.objects.filter(merchant=merchant, period__range=(first, last))
    # Knowing the months that their invoices were posted in spares the join a read of every invoice there has ever been.
    # With the count, PostgreSQL does not look for the lowest key by walking through all earlier lines.
    bounds = lines.aggregate(Count("pk"), low=Min("invoice", default=0), high=Max("invoice", default=0))
    keys = Invoice.objects.filter(pk__range=(bounds["low"], bounds["high"])).aggregate(
        first=Min("posted"), last=Max("posted")
    )
    return lines.filter(
        INVOICED, invoice__merchant=merchant, invoice__posted__range=(keys["first"] or first, keys["last"] or last)
    )


def credit_lines(merchant: Merchant, first: Period, last: Period) -> QuerySet[CreditNoteLine]:
    return CreditNoteLine.objects.filter(CREDITED, merchant=merchant, period__range=(first, last))


def revenue(
    merchant: Merchant, first: Period, last: Period, *by: str, regroup: Callable[[list[Any]], tuple[Any, ...]] = tuple
) -> dict[tuple[Any, ...], Revenue]:
    """Keyed by ``by`` and then the currency, or by what ``regroup`` makes of those.

    ``by`` names fields of a line, or of its invoice as ``invoice__…``.
    """
    found: dict[tuple[Any, ...], Revenue] = defaultdict(Revenue)
    keys, amounts = [*by, "invoice__currency"], ("amount_minor", "discount_minor")
    for *key, kind, minor, discount in grouped(invoice_lines(merchant, first, last), [*keys, "kind"], *amounts):
        row = found[regroup(key)]
        row.add(COLUMN_OF[kind], minor)
        row.discounts += discount

    keys = [f"credit_note__{name}" if name.startswith("invoice__") else name for name in keys]
    credits = grouped(credit_lines(merchant, first, last), [*keys, "invoice_line__kind", "usage_type"], *amounts)
    for *key, kind, usage_type, minor, discount in credits:
        row = found[regroup(key)]
        if kind or usage_type:
            row.add(COLUMN_OF[Kind.USAGE if usage_type else kind], -minor)
        else:
            row.other_credits += minor
        row.discounts -= discount
        row.credited += minor - discount
    return dict(found)


def by_plan(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Any, ...], Revenue]:
    """Keyed by the plan that the account was on in the month of service, or "" for none, and the currency."""
    assignments = defaultdict(list)
    rows = PlanAssignment.objects.filter(merchant=merchant)
    for row in rows.values_list("account", "starts", "plan__code", named=True):
        assignments[row.account].append(row)

    def plan_and_currency(key: list[Any]) -> tuple[str, str]:
        account, period, currency = key
        assignment = in_force(assignments[account], period)
        return assignment.plan__code if assignment else "", currency

    return revenue(merchant, first, last, "invoice__account", "period", regroup=plan_and_currency)
