"""What a past month is still owed: its price today, less all that has been billed or credited for it."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial

from django.db.models import F, Sum

from billing import pricing
from billing.models import Price
from billing.selectors import accounts as selectors
from billing.selectors import fees
from core import money
from invoices.models import Correction, CreditNote, CreditNoteLine, Invoice
from invoices.selectors import true_up_corrections
from invoices.selectors.billed import BilledMonth

State = Correction.State
STANDING = (State.HELD, State.DUE, State.CHARGED, State.CREDITED, State.COVERED)


def corrections_of(month: BilledMonth) -> list[Correction]:
    """Oldest first."""
    rows = Correction.objects.filter(account=month.account, period=month.period).exclude(state=State.REPLACED)
    return list(rows.select_related("charge", "account").order_by("pk"))


def carrier_of(row: Correction) -> Invoice | None:
    """The invoice that has it as a line."""
    return Invoice.objects.filter(lines__charge=row.charge_id).first() if row.charge_id else None


def how_lost(row: Correction) -> str:
    """Why a correction that was settled no longer is, if so."""
    if row.state == State.CHARGED and (invoice := carrier_of(row)) and invoice.status == Invoice.Status.VOID:
        return f"invoice {invoice.number}, which carried it, was voided"
    for note in row.credit_notes.select_related("invoice") if row.state == State.CREDITED else ():
        if note.status not in CreditNote.COUNTING or note.invoice.status == Invoice.Status.VOID:
            return f"its credit note was {'refused' if note.status == CreditNote.Status.REFUSED else 'voided'}"
    return ""


def reckon(month: BilledMonth, history: list[Correction]) -> Iterator[tuple[list[Correction], Correction | None]]:
    """For each price: the corrections that can still be taken back, and the unsaved one that should stand instead."""
    prices = selectors.prices_of(month.account, month.period)
    quantities = {total.usage_type_id: total for total in month.account.usage.filter(period=month.period)}
    subjects: list[Price | None] = [*prices, None]  # None is the true-up to a minimum
    own = {price: [row for row in history if row.price_id == (price and price.pk)] for price in subjects}
    settled: dict[Price | None, list[Correction]] = {}
    waiting: dict[Price | None, list[Correction]] = {}
    for subject in subjects:
        standing = [row for row in own[subject] if row.state in STANDING]
        waiting[subject] = []
        while standing and standing[-1].is_waiting:  # one that a later correction builds on has to stay
            waiting[subject].append(standing.pop())
        settled[subject] = standing

    wanted: dict[Price | None, Correction | None] = {}
    rejected_minor = 0
    for price in prices:
        if not price.usage_type_id and month.subscription:
            continue  # Stripe bills the fee of any month that has a subscription
        if price.months > 1 and price not in fees.fees_due(month.account, month.period):
            continue
        total = quantities.get(price.usage_type_id or 0)
        row = wanted[price] = _difference(month, price, settled[price], total.quantity if total else 0)
        if row and _is_rejected(own[price], row, total.changed_at if total else None):
            wanted[price] = None
            rejected_minor += row.gross_minor if price.usage_type_id else 0
    fresh = [row for row in wanted.values() if row and row.usage_type_id]
    row = true_up_corrections.share_out(
        month, [row for rows in settled.values() for row in rows], fresh, rejected_minor
    )
    changed_at = max((total.changed_at for total in quantities.values()), default=None)
    wanted[None] = None if row is None or _is_rejected(own[None], row, changed_at) else row

    # The month's coupons are shared by all its prices, so each correction takes what those before it have left.
    shares = [subject for subject in subjects if subject is None or month.is_discounted(subject)]
    discounted = [row for subject in shares for row in settled[subject]]
    for subject, row in wanted.items():
        if row:
            if row.net_minor and subject in shares:
                discounted.append(row)
                due = month.discounts.on_difference(sum(each.net_minor for each in discounted))
                row.discount_minor = due - sum(each.discount_minor for each in discounted)
            row.amount_minor = row.net_minor - row.discount_minor + row.credited_minor
            row.description = _describe(month, row)
            row.doubt = " ".join(_doubts(month, row, own[subject], settled[subject])) if row.amount_minor else ""
        yield waiting[subject], row


def _difference(month: BilledMonth, price: Price, settled: list[Correction], quantity: int) -> Correction | None:
    if not price.usage_type_id and any(line.invoice.status != Invoice.Status.VOID for line in month.lines_of(price)):
        return None
    billed_quantity = settled[-1].quantity if settled else month.quantity(price)
    if month.is_void and quantity == billed_quantity:
        return None  # whoever voided the invoice knew of this much usage
    row = Correction(
        merchant_id=month.account.merchant_id,
        account=month.account,
        period=month.period,
        price=price,
        invoice=month.invoice,
        billed_quantity=None if month.is_void and not settled else billed_quantity,
        quantity=quantity if price.usage_type_id else None,
        currency=price.rule.currency,
        billed_minor=month.amount_minor(price) + sum(earlier.gross_minor for earlier in settled),
        price_minor=pricing.price(price.rule, quantity).amount_minor,
        discount_minor=0,
        credited_minor=_credited_by_hand(month, price) - sum(earlier.credited_minor for earlier in settled),
    )
    # A credit note alone is a person's decision and corrects nothing, unless one that we had allowed for is gone.
    return row if row.gross_minor or row.credited_minor < 0 else None


def _credited_by_hand(month: BilledMonth, price: Price) -> int:
    lines = CreditNoteLine.objects.filter(
        credit_note__account=month.account,
        credit_note__status__in=CreditNote.COUNTING,
        period=month.period,
        usage_type__isnull=False,
        usage_type_id=price.usage_type_id or 0,
    )
    lines = lines.exclude(credit_note__corrections__state=State.CREDITED)
    lines = lines.exclude(credit_note__token__startswith=CreditNote.LATE_TERMS)
    lines = lines.exclude(credit_note__invoice__status=Invoice.Status.VOID)
    return lines.aggregate(net=Sum(F("amount_minor") - F("discount_minor"), default=0))["net"]


def _is_rejected(own: list[Correction], row: Correction, changed_at: datetime | None) -> bool:
    last = own[-1] if own else None
    if last is None or last.state != State.REJECTED or last.quantity != row.quantity:
        return False
    return not (changed_at and last.decided_at and changed_at > last.decided_at)


def _doubts(month: BilledMonth, row: Correction, own: list[Correction], settled: list[Correction]) -> Iterator[str]:
    """Reasons not to bill it unseen. A void stops being one when a person has approved a correction since."""
    invoice = month.invoice
    approved_at = max((earlier.decided_at for earlier in settled if earlier.decided_at), default=None)

    def is_unseen(moment: datetime | None) -> bool:
        return approved_at is None or (moment is not None and moment > approved_at)

    if invoice and month.is_void and is_unseen(invoice.voided_at):
        yield f"{invoice} was voided, so this includes the usage that was on it."
    if any(earlier.state == State.VOIDED and is_unseen(earlier.ended_at) for earlier in own):
        yield "It includes an earlier correction whose invoice or credit note was voided or refused."
    if row.credited_minor > 0 and row.amount_minor > 0:
        yield "It takes back all or part of a credit note on this usage."
    if invoice and row.amount_minor < 0:
        if invoice.status == Invoice.Status.UNCOLLECTIBLE:
            yield f"{invoice} was written off, so this credits usage that was never paid for."
        if invoice.credit_notes.filter(status__in=CreditNote.COUNTING, lines__invoice_line=None).exists():
            yield f"{invoice} has a credit note that names no line, and which may have covered this."
    if row.price is None:
        return
    if month.has_other_discount(row.price):
        yield "The usage had prepaid credit or a discount of its own, which this amount does not allow for."
    if row.amount_minor > 0 and not settled and (other := month.billed_otherwise(row.price)):
        yield f"{other} has a line for this month that is not ours, and may have billed this already."


def _describe(month: BilledMonth, row: Correction) -> str:
    """As the customer reads it."""
    locale = month.account.merchant.locale
    amount = partial(money.display, currency=row.currency, locale=locale)
    words = f"{row.price.description} for {row.period.label}" if row.price else row.description
    if row.price is None and row.billed_minor:
        words += f", less {amount(row.billed_minor)} already billed"
    if row.quantity is not None:
        now = f"{money.display_quantity(row.quantity, locale)} ({amount(row.price_minor)})"
        if row.billed_quantity is None:
            words += f": {now}, not billed before" if not month.is_void else f": {now}, in place of a void invoice"
        else:
            before = money.display_quantity(row.billed_quantity, locale)
            words += f": billed as {before} ({amount(row.billed_minor)}), now {now}"
    if row.true_up_minor < 0:
        words += f", less {amount(-row.true_up_minor)} that the minimum commitment covers"
    elif row.true_up_minor:
        words += f", plus {amount(row.true_up_minor)} of true-up to the minimum commitment"
    if row.discount_minor:
        words += f", less {amount(abs(row.discount_minor))} for that month's discount"
    if row.credited_minor > 0:
        words += f"; {amount(row.credited_minor)} had been credited"
    elif row.credited_minor:
        words += f"; a credit of {amount(-row.credited_minor)} was voided"
    return words
