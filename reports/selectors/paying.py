"""How customers pay: how long they take, and what becomes of payments that fail."""

from collections import defaultdict
from dataclasses import dataclass, field

from django.db.models import Count, Exists, OuterRef, QuerySet
from django.db.models.functions import TruncDate

from core.models import Merchant
from core.periods import Period
from invoices.models import Invoice, Payment
from reports.selectors.sums import grouped


@dataclass
class Waits:
    days: list[int] = field(default_factory=list)  # calendar days from issue to payment, for each invoice
    late: int = 0

    @property
    def middle(self) -> list[int]:
        """The one or two waits whose mean is the median."""
        return sorted(self.days)[(len(self.days) - 1) // 2 : len(self.days) // 2 + 1]


@dataclass
class Failures:
    """Invoices whose first failed payment was in one month, and where they stand today."""

    attempts: int = 0
    invoices: list[int] = field(default_factory=list)
    recovered: int = 0
    still_open: int = 0
    failed_minor: int = 0
    recovered_minor: int = 0


def paid_invoices(merchant: Merchant, first: Period, last: Period) -> QuerySet[Invoice]:
    """Paid with money, and not merely closed by a credit or for being too small to charge."""
    during = {"paid_at__gte": first.starts_at(merchant.zone), "paid_at__lt": last.ends_at(merchant.zone)}
    return Invoice.objects.filter(merchant=merchant, amount_paid_minor__gt=0, **during).order_by()


def days_to_pay(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Period, str], Waits]:
    """By the month in which the invoice was paid in full, and currency."""
    found: dict[tuple[Period, str], Waits] = defaultdict(Waits)
    days = [TruncDate(name, tzinfo=merchant.zone) for name in ("issued_at", "due_at", "paid_at")]
    alike = grouped(paid_invoices(merchant, first, last), ["currency", *days], Count("*"))
    for currency, issued_on, due_on, paid_on, count in alike:
        waits = found[Period.of(paid_on), currency]
        waits.days += [max((paid_on - issued_on).days, 0)] * count
        waits.late += count * (paid_on > (due_on or issued_on))
    return dict(sorted(found.items()))


def failures(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Period, str], Failures]:
    starts_at, ends_at = first.starts_at(merchant.zone), last.ends_at(merchant.zone)
    failed = Payment.objects.filter(merchant=merchant, status=Payment.Status.FAILED)
    failed_before = Exists(failed.filter(invoice=OuterRef("invoice"), attempted_at__lt=starts_at))
    attempts = failed.filter(~failed_before, attempted_at__gte=starts_at).order_by("attempted_at", "pk")

    found: dict[tuple[Period, str], Failures] = defaultdict(Failures)
    counted: dict[int, Failures] = {}
    names = ("invoice", "attempted_at", "currency", "amount_minor", "invoice__status", "invoice__amount_paid_minor")
    for invoice_id, at, currency, minor, status, paid_minor in attempts.values_list(*names):
        if invoice_id not in counted and at < ends_at:
            row = counted[invoice_id] = found[merchant.period_at(at), currency]
            row.invoices.append(invoice_id)
            row.failed_minor += minor
            row.still_open += status == Invoice.Status.OPEN
            if status == Invoice.Status.PAID and paid_minor:
                row.recovered += 1
                row.recovered_minor += min(minor, paid_minor)
        if invoice_id in counted:
            counted[invoice_id].attempts += 1
    return dict(sorted(found.items()))
