"""The sheets that list what was posted in the month, and what was left open at its end."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from django.db.models import Q

from core.models import Merchant
from core.periods import Period
from core.tables import Amount, Sheet
from invoices.models import BalanceEntry, CreditNote, Dispute, Invoice, Movement, Refund
from reports.selectors import aging, cash, readiness
from reports.selectors.sums import grouped
from reports.selectors.tax import void_credit_notes

Kind = Movement.Kind
_WHO = ["Account ID", "Account"]
_OF_INVOICE = ("account__code", "account__name", "invoice__number")


def invoices(merchant: Merchant, period: Period) -> Sheet:
    """Those posted in the month, and the voids posted in it as negative rows. The totals add up to Invoiced."""
    names = (
        "account__code",
        "account__name",
        "number",
        "period",
        "biller",
        "status",
        "issued_at",
        "due_at",
        "currency",
    )
    amounts = ("subtotal_minor", "discount_minor", "tax_minor", "total_minor", "amount_due_minor")
    rows: list[list[Any]] = []
    for values in Invoice.objects.filter(merchant=merchant, posted=period).values_list(*names, *amounts):
        *named, biller, status, issued_at, due_at, currency = values[: len(names)]
        days = [_day(merchant, issued_at), _day(merchant, due_at)]
        sums = [Amount(minor, currency) for minor in values[len(names) :]]
        rows.append([*named, "Issued", *days, biller.capitalize(), status.capitalize(), currency, *sums])
    voids = Movement.objects.filter(merchant=merchant, posted=period, kind=Kind.VOIDED)
    for *named, biller, at, currency, minor in voids.values_list(
        *_OF_INVOICE, "invoice__period", "invoice__biller", "at", "currency", "amount_minor"
    ):
        total = [None, None, None, Amount(minor, currency), None]
        rows.append([*named, "Voided", _day(merchant, at), None, biller.capitalize(), "Void", currency, *total])
    headings = [*_WHO, "Invoice", "For month", "Entry", "Date", "Due", "Biller", "Status now", "Currency"]
    rows.sort(key=lambda row: (row[5], row[2]))
    return Sheet("Invoices", [*headings, "Subtotal", "Discount", "Tax", "Total", "Due at issue"], rows)


def payments(merchant: Merchant, period: Period) -> Sheet:
    """The amounts add up to Collected, which includes imported invoices that were paid with no payment on record."""
    rows: list[list[Any]] = []
    names = ("paid_at", "method", "reference", "currency", "amount_minor", "is_outside_stripe")
    settlement = ("settlement_currency", "fee_minor", "net_minor", "stripe_id")
    listed = cash.payments(merchant, period, period) | cash.settled(merchant, period, period)
    for posted, cash_posted, *values in listed.values_list("posted", "cash_posted", *_OF_INVOICE, *names, *settlement):
        *named, at, method, reference, currency, minor, is_outside, settled_in, fee, net, stripe_id = values
        if is_outside:
            settled_in, fee, net = currency, 0, minor
        elif cash_posted != period:
            settled_in, fee, net = "", None, None
        elif posted != period:
            minor, reference = None, f"Collected in {posted.label}; its fee came after the close"
        how = ["ACH" if method == "ach" else method.capitalize(), reference]
        settled = [settled_in, _amount(fee, settled_in), _amount(net, settled_in), stripe_id]
        rows.append([*named, _day(merchant, at), *how, currency, _amount(minor, currency), *settled])
    unrecorded = Movement.objects.filter(merchant=merchant, posted=period, kind=Kind.COLLECTED)
    unrecorded = unrecorded.exclude(cause__startswith="payment ")
    for *named, at, currency, minor in grouped(unrecorded, [*_OF_INVOICE, "at", "currency"], "amount_minor"):
        if minor:
            how = ["Not recorded", None]
            rows.append([*named, _day(merchant, at), *how, currency, Amount(-minor, currency), *[None] * 4])
    headings = [*_WHO, "Invoice", "Paid", "Method", "Reference", "Currency", "Amount"]
    rows.sort(key=lambda row: (row[3], row[2] or ""))
    return Sheet("Payments", [*headings, "Settled in", "Fee", "Net", "Stripe ID"], rows)


def credits_and_refunds(merchant: Merchant, period: Period) -> Sheet:
    """``Off receivables`` adds up to Credited and Written off. Refunds and disputes leave their invoices paid."""
    rows = [
        [row.account.code, row.account.name, invoice, _day(merchant, at), entry, reason, row.currency, *amounts]
        for row, invoice, at, entry, reason, minor, lowered in _credits(merchant, period)
        for amounts in [[Amount(minor, row.currency), Amount(lowered, row.currency)]]
    ]
    headings = [*_WHO, "Invoice", "Date", "Entry", "Reason", "Currency", "Amount", "Off receivables"]
    return Sheet("Credits and refunds", headings, sorted(rows, key=lambda row: (row[3], row[0])))


def _credits(merchant: Merchant, period: Period) -> Iterator[tuple[Any, ...]]:
    def found(model: Any, *conditions: Q) -> Any:
        return model.objects.filter(*conditions, merchant=merchant).select_related("account", "invoice")

    posted = Q(posted=period)
    for note in found(CreditNote, posted):
        yield note, note.invoice.number, note.issued_at, str(note), note.reason, note.total_minor, note.owed_minor
    for note in void_credit_notes(merchant, period, period):
        yield note, note.invoice.number, note.voided_at, f"{note} voided", "", -note.total_minor, -note.owed_minor
    for refund in found(Refund, posted):
        yield refund, _number(refund), refund.refunded_at, "Refund", refund.reason, refund.amount_minor, 0
    for refund in found(Refund, Q(failure_posted=period, posted__isnull=False)):
        failure = ("Refund failed", refund.failure_reason, -refund.amount_minor)
        yield refund, _number(refund), refund.failed_at, *failure, 0
    taken = Q(net_minor__isnull=False)  # an inquiry takes no money
    for dispute in found(Dispute, Q(cash_posted=period)):
        yield dispute, _number(dispute), dispute.opened_at, "Dispute", dispute.reason, dispute.amount_minor, 0
    for dispute in found(Dispute, Q(closed_posted=period, status=Dispute.Status.WON), taken):
        yield dispute, _number(dispute), dispute.closed_at, "Dispute won", "", -dispute.amount_minor, 0
    for row in found(Movement, posted, Q(kind__in=[Kind.BALANCE, Kind.WRITTEN_OFF])):
        yield row, _number(row), row.at, _entry(row), "", -row.amount_minor, -row.amount_minor
    given = [BalanceEntry.Kind.GOODWILL, BalanceEntry.Kind.PROMOTIONAL, BalanceEntry.Kind.ADJUSTMENT]
    given.append(BalanceEntry.Kind.EXPIRED)
    for entry in BalanceEntry.objects.filter(posted, merchant=merchant, kind__in=given).select_related("account"):
        yield entry, None, entry.at, entry.get_kind_display(), entry.reason, -entry.amount_minor, 0


def _number(row: Refund | Dispute | Movement) -> str | None:
    """What concerns a prepayment has no invoice."""
    return row.invoice.number if row.invoice else None


def _entry(row: Movement) -> str:
    if row.invoice_id is None:
        return "Prepayment, held as credit" if row.amount_minor > 0 else "Prepayment reversed"
    if row.kind == Kind.WRITTEN_OFF:
        return "Written off" if row.amount_minor < 0 else "Write-off taken back"
    return "Settled by customer balance" if row.amount_minor < 0 else "Moved from or to customer balance"


def aging_list(merchant: Merchant, period: Period, now: datetime) -> Sheet:
    """At the month's end, or today in a month that has not ended."""
    rows = []
    for debt in aging.debts(merchant, min(period.last_day, now.astimezone(merchant.zone).date())):
        owed = Amount(debt.owed_minor, debt.currency)
        spread = [owed if index == debt.bucket else None for index in range(len(aging.BUCKETS))]
        dates = [debt.issued_on, debt.due_on, debt.days_overdue]
        rows.append([debt.account_code, debt.account_name, debt.number, *dates, debt.currency, owed, *spread])
    return Sheet("Aging", [*_WHO, "Invoice", "Issued", "Due", "Days overdue", "Currency", "Owed", *aging.BUCKETS], rows)


def discrepancies(merchant: Merchant, period: Period) -> Sheet:
    rows = [
        [
            *((row.account.code, row.account.name) if row.account else (None, None)),
            row.day,
            row.get_area_display(),
            row.title,
            row.currency,
            _amount(row.expected_minor, row.currency) or row.expected_text,
            _amount(row.actual_minor, row.currency) or row.actual_text,
            _amount(row.difference_minor, row.currency),
            _day(merchant, row.opened_at),
        ]
        for row in readiness.discrepancies(merchant, period)
    ]
    headings = [*_WHO, "Date", "Check", "What differs", "Currency", "Expected", "Found", "Difference", "Open since"]
    return Sheet("Open discrepancies", headings, rows)


def _day(merchant: Merchant, moment: datetime | None) -> date | None:
    return moment.astimezone(merchant.zone).date() if moment else None


def _amount(minor: int | None, currency: str) -> Amount | None:
    return None if minor is None else Amount(minor, currency)
