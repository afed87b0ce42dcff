"""Revenue by month of service, whichever invoice or credit note carries it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from django.db.models import F, Q, QuerySet

from billing.models import Account, PlanAssignment
from billing.selectors.accounts import in_force
from core.models import Merchant
from core.periods import Period
from invoices.models import BalanceEntry, CreditNote, CreditNoteLine, Invoice, InvoiceLine
from reports.selectors.sums import grouped

Kind = InvoiceLine.Kind
COLUMN_OF: dict[str, str] = {
    Kind.FEE: "fees",
    Kind.USAGE: "usage",
    Kind.CORRECTION: "usage",
    Kind.TRUE_UP: "charges",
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
    """``INVOICED``, without a join: voids are few."""
    voids = Invoice.objects.filter(merchant=merchant, status=Invoice.Status.VOID)
    return InvoiceLine.objects.filter(merchant=merchant, period__range=(first, last)).exclude(invoice__in=voids)


def credit_lines(merchant: Merchant, first: Period, last: Period) -> QuerySet[Any]:
    """Each has an ``account`` and a ``currency``, as an invoice's line does."""
    voids = Invoice.objects.filter(merchant=merchant, status=Invoice.Status.VOID)
    lines = CreditNoteLine.objects.filter(
        merchant=merchant, period__range=(first, last), credit_note__status=CreditNote.Status.ISSUED
    )
    standing = lines.exclude(credit_note__invoice__in=voids)
    return standing.annotate(account=F("credit_note__account"), currency=F("credit_note__currency"))


def revenue(merchant: Merchant, first: Period, last: Period, *by: str, **only: Any) -> dict[tuple[Any, ...], Revenue]:
    """Keyed by ``by`` and then the currency. It, and the lookups in ``only``, name account, period or usage_type."""
    found: dict[tuple[Any, ...], Revenue] = defaultdict(Revenue)
    keys, amounts = [*by, "currency"], ("amount_minor", "discount_minor")
    lines, credited = invoice_lines(merchant, first, last), credit_lines(merchant, first, last)
    for *key, kind, minor, discount in grouped(lines.filter(**only), [*keys, "kind"], *amounts):
        row = found[tuple(key)]
        row.add(COLUMN_OF[kind], minor)
        row.discounts += discount

    credits = grouped(credited.filter(**only), [*keys, "invoice_line__kind", "usage_type"], *amounts)
    for *key, kind, usage_type, minor, discount in credits:
        row = found[tuple(key)]
        if kind or usage_type:
            row.add(COLUMN_OF[Kind.USAGE if usage_type else kind], -minor)
        else:
            row.other_credits += minor
        row.discounts -= discount
        row.credited += minor - discount
    return dict(found)


def expired_prepayments(merchant: Merchant, first: Period, last: Period) -> QuerySet[BalanceEntry]:
    """Goodwill and promotional credit expire too, but nobody paid for those."""
    entries = BalanceEntry.objects.filter(
        merchant=merchant, kind=BalanceEntry.Kind.EXPIRED, posted__range=(first, last)
    )
    return entries.filter(expiry_of__kind=BalanceEntry.Kind.PREPAID).order_by("posted", "pk")


def by_region(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Any, ...], Revenue]:
    """Keyed by the region that the account has today, and the currency."""
    regions = dict(Account.objects.filter(merchant=merchant).order_by().values_list("pk", "region"))
    earned = revenue(merchant, first, last, "account")
    return _merged(((regions.get(pk, ""), currency), row) for (pk, currency), row in earned.items())


def by_plan(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Any, ...], Revenue]:
    """Keyed by the plan that the account was on in the month of service, or "" for none, and the currency."""
    assignments = defaultdict(list)
    rows = PlanAssignment.objects.filter(merchant=merchant, starts__lte=last)
    for row in rows.values_list("account", "starts", "plan__code", named=True):
        assignments[row.account].append(row)

    def plan(account: int, month: Period) -> str:
        assignment = in_force(assignments[account], month)
        return assignment.plan__code if assignment else ""

    # Only an account whose plan changed in these months needs a sum for each of them.
    moved = {pk for pk, own in assignments.items() if any(row.starts > first for row in own)}
    whole = revenue(merchant, first, last, "account")
    earned = {(pk, first, currency): row for (pk, currency), row in whole.items() if pk not in moved}
    earned |= revenue(merchant, first, last, "account", "period", account__in=moved)
    return _merged(((plan(pk, month), currency), row) for (pk, month, currency), row in earned.items())


def _merged(parts: Iterable[tuple[tuple[Any, ...], Revenue]]) -> dict[tuple[Any, ...], Revenue]:
    found: dict[tuple[Any, ...], Revenue] = defaultdict(Revenue)
    for key, part in parts:
        sums = vars(found[key])
        for name, minor in vars(part).items():
            sums[name] += minor
    return dict(found)
