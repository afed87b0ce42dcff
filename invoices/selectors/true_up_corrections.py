"""How a month's minimum changes its corrections.

More usage lowers the true-up and less raises it, so a correction of usage takes the opposite change in the true-up
along, and the customer sees one net amount or none. Whatever else the true-up lacks is a correction of its own.
"""

from dataclasses import replace

from django.db.models import Sum

from invoices.models import Correction, CreditNote, CreditNoteLine, Invoice, InvoiceLine
from invoices.selectors import commitments
from invoices.selectors.billed import BilledMonth


def share_out(
    month: BilledMonth, settled: list[Correction], fresh: list[Correction], rejected_minor: int
) -> Correction | None:
    """Set ``true_up_minor`` on the ``fresh`` corrections of usage, and return an unsaved one for any remainder.

    ``rejected_minor`` is the usage that a person has chosen not to bill or credit.
    """
    true_up = commitments.true_up_of(month.account, month.period)
    if true_up is None or (month.is_void and not (fresh or settled)):
        return None  # whoever voided the invoice knew of its true-up
    if not month.is_void:  # or declining to bill a void invoice's usage again would bill it as true-up
        true_up = replace(true_up, usage_minor=true_up.usage_minor - rejected_minor)
    billed = _first_minor(month) + sum(row.true_up_minor if row.price_id else row.gross_minor for row in settled)
    left = true_up.amount_minor - billed
    if left < 0:
        left = min(0, left + _credited_by_hand(month))  # what has been waived is not given back a second time
    for row in fresh:
        low, high = sorted((0, -row.gross_minor))
        row.true_up_minor = min(max(left, low), high)
        left -= row.true_up_minor
    if not left:
        return None
    locale = month.account.merchant.locale
    return Correction(
        merchant_id=month.account.merchant_id,
        account=month.account,
        period=month.period,
        invoice=month.invoice,
        description=true_up.describe(locale),
        currency=true_up.currency,
        billed_minor=true_up.amount_minor - left,
        price_minor=true_up.amount_minor,
        discount_minor=0,
        credited_minor=0,
    )


def _first_minor(month: BilledMonth) -> int:
    charge = commitments.first_charge(month.account, month.period)
    is_void = charge and charge.lines.filter(invoice__status=Invoice.Status.VOID).exists()
    return charge.amount_minor if charge and not is_void else 0


def _credited_by_hand(month: BilledMonth) -> int:
    lines = CreditNoteLine.objects.filter(
        credit_note__account=month.account,
        credit_note__status__in=CreditNote.COUNTING,
        period=month.period,
        invoice_line__kind=InvoiceLine.Kind.TRUE_UP,
    ).exclude(credit_note__corrections__state=Correction.State.CREDITED)
    return lines.aggregate(total=Sum("amount_minor", default=0))["total"]
