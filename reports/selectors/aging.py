"""What each invoice owed at the end of a day, from the invoice, its payments and its credit notes.

Nothing here reads the movements, so that the roll-forward has something to be checked against.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from django.db.models import Q

from core.models import Merchant
from invoices.models import CreditNote, Invoice, Payment
from reports.selectors.sums import grouped, total

Status = Invoice.Status
BUCKETS = ("Not yet due", "1–30 days", "31–60 days", "61–90 days", "Over 90 days")
_ENDINGS = ("paid_at", "voided_at", "written_off_at")


@dataclass(frozen=True)
class Debt:
    invoice_id: int
    number: str
    account_id: int
    account_code: str
    account_name: str
    currency: str
    issued_on: date
    due_on: date
    days_overdue: int
    owed_minor: int

    @property
    def bucket(self) -> int:
        """An index into ``BUCKETS``."""
        return min(-(-self.days_overdue // 30), len(BUCKETS) - 1)


def debts(merchant: Merchant, day: date) -> list[Debt]:
    """The invoices that owed something when this day ended, longest overdue first."""
    zone = merchant.zone
    end = datetime.combine(day + timedelta(days=1), time(), zone)
    # A legacy invoice that was settled on a day that nobody recorded counts as settled when it was issued.
    unsettled = Q(status=Status.OPEN) | Q(*((f"{name}__gte", end) for name in _ENDINGS), _connector=Q.OR)
    invoices = Invoice.objects.filter(unsettled, merchant=merchant, issued_at__lt=end).order_by()
    for name in _ENDINGS:
        invoices = invoices.exclude(**{f"{name}__lt": end})

    payments = Payment.objects.filter(invoice__in=invoices, status=Payment.Status.SUCCEEDED)
    by_then = total("amount_minor", filter=Q(paid_at__lt=end))
    paid = {pk: amounts for pk, *amounts in grouped(payments, ["invoice"], by_then, "amount_minor")}
    notes = CreditNote.objects.filter(invoice__in=invoices, issued_at__lt=end).exclude(voided_at__lt=end)
    credited = dict(grouped(notes, ["invoice"], "owed_minor"))

    found = []
    named = ("pk", "number", "account", "account__code", "account__name", "currency")
    rows = invoices.values_list(*named, "issued_at", "due_at", "status", "amount_due_minor", "amount_paid_minor")
    for *names, issued_at, due_at, status, due_minor, paid_minor in rows:
        paid_by_then, paid_ever = paid.get(names[0], (0, 0))
        undated = 0 if status == Status.PAID else max(paid_minor - paid_ever, 0)
        if (owed := due_minor - paid_by_then - undated - credited.get(names[0], 0)) > 0:
            # An invoice that is charged automatically has no due date: it is due when it is issued.
            issued_on, due_on = (moment.astimezone(zone).date() for moment in (issued_at, due_at or issued_at))
            found.append(Debt(*names, issued_on, due_on, max((day - due_on).days, 0), owed))  # type: ignore[call-arg]
    return sorted(found, key=lambda debt: (debt.due_on, debt.invoice_id))


def buckets(rows: Iterable[Debt]) -> dict[str, list[int]]:
    """By currency, an amount for each of ``BUCKETS``."""
    sums: dict[str, list[int]] = defaultdict(lambda: [0] * len(BUCKETS))
    for debt in rows:
        sums[debt.currency][debt.bucket] += debt.owed_minor
    return dict(sorted(sums.items()))


def receivables(merchant: Merchant, day: date) -> dict[str, int]:
    return {currency: sum(amounts) for currency, amounts in buckets(debts(merchant, day)).items()}
