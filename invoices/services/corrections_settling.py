"""How a correction reaches the customer: as a line on the next invoice, or as a credit note on the month's own."""

from collections import defaultdict
from datetime import datetime
from itertools import chain

from django.db import transaction

from billing.models import Charge
from billing.models.charges import MADE_UP_REFERENCE
from billing.selectors import accounts as selectors
from billing.selectors.tax import is_taxed
from billing.services import charges
from core import alerts, audit, money
from core.errors import Refusal
from invoices.models import Correction, Invoice, InvoiceLine
from invoices.selectors.billed import BilledMonth
from invoices.selectors.commitments import commitment_in
from invoices.services.credit_notes import credit_lines

State = Correction.State


def alert_key(row: Correction) -> str:
    return f"correction:{row.pk}"


def settle(row: Correction, month: BilledMonth, now: datetime) -> bool:
    """Call with the account locked. Returns False if it cannot be settled yet."""
    has_next_invoice = _has_next_invoice(month, now)
    if row.amount_minor > 0 or (has_next_invoice and not _is_taxed(month)) or _is_netted(row, month):
        if row.state == State.DUE:
            _charge(row, now)
        if row.amount_minor < 0 and not has_next_invoice:
            _tell_of_debt(row, -row.amount_minor, now)
        return True

    take_back(row, now)
    _save(row, State.DUE, None)
    unissued = month.account.corrections.filter(
        period=row.period, price=row.price_id, state=State.CHARGED, charge__lines=None
    )
    try:
        with transaction.atomic():
            _credit(row, month, now)
    except Refusal as refusal:
        if not unissued.exists():  # otherwise the line to credit is still on its way to an invoice
            title = f"{row} of {row.account} cannot be credited yet"
            detail = f"{refusal} We go on trying. Reject the correction if you settle it another way."
            alerts.raise_alert(about=row, key=alert_key(row), severity="warning", title=title, detail=detail, now=now)
        return False
    alerts.resolve(merchant_id=row.merchant_id, key=alert_key(row), now=now)
    if not has_next_invoice and (left := sum(note.balance_minor for note in row.credit_notes.all())):
        _tell_of_debt(row, left, now)
    return True


def _tell_of_debt(row: Correction, minor: int, now: datetime) -> None:
    alerts.raise_alert(
        about=row,
        key=f"correction-owed:{row.pk}",
        severity="warning",
        title=f"{row.account} is owed {money.display(minor, row.currency)}",
        detail=f"{row.description}. It goes to the customer's balance, and no invoice is coming to use it.",
        now=now,
    )


def take_back(row: Correction, now: datetime) -> None:
    if row.charge and row.charge.item_id is None and row.charge.withdrawn_at is None:
        charges.withdraw_charge(charge_id=row.charge.pk, actor=audit.SYSTEM, now=now, reason="Its correction changed")


def _has_next_invoice(month: BilledMonth, now: datetime) -> bool:
    account = month.account
    is_drafted = account.drafts.filter(closed_at=None, subscription__isnull=False).exists()
    return is_drafted or selectors.expects_invoice(account, account.merchant.period_at(now))


def _is_taxed(month: BilledMonth) -> bool:
    """A negative line would give back tax at the next invoice's rates. A credit note gives back what was charged."""
    if is_taxed(month.account):
        return True
    invoices = [line.invoice for line in month.lines if line.usage_type_id]
    return any(invoice.taxes for invoice in [*invoices, *month.invoices.filter(subscription__isnull=False)[:1]])


def _is_netted(row: Correction, month: BilledMonth) -> bool:
    """A credit note cannot exceed its invoice's total, which other credits on it may have taken below this usage."""
    billed: dict[Invoice, int] = defaultdict(int)
    for line in chain.from_iterable(_lines_to_credit(row, month)):
        billed[line.invoice] += max(0, line.amount_minor - line.discount_minor + line.tax_minor)
    return any(invoice.total_minor < min(minor, -row.amount_minor) for invoice, minor in billed.items())


def _charge(row: Correction, now: datetime) -> None:
    usage_type = row.price.usage_type if row.price else None
    earlier = row.account.charges.filter(reference__startswith=f"{MADE_UP_REFERENCE}{row.uuid}").count()
    charge, _ = charges.add_charge(
        account_id=row.account_id,
        period=row.period,
        description=row.description,
        amount_minor=row.amount_minor,
        reference=f"{MADE_UP_REFERENCE}{row.uuid}-{earlier + 1}",
        kind=Charge.Kind.CORRECTION if usage_type else Charge.Kind.FEE if row.price else Charge.Kind.TRUE_UP,
        usage_type=usage_type,
        actor=audit.SYSTEM,
        now=now,
    )
    _save(row, State.CHARGED, charge)


def _credit(row: Correction, month: BilledMonth, now: datetime) -> None:
    """Take it off the lines that billed this usage, newest invoice first, with one credit note for each invoice."""
    notes = credit_lines(
        _lines_to_credit(row, month),
        net_minor=-row.amount_minor,
        gross_minor=-row.net_minor,
        currency=row.currency,
        reason=row.description,
        token=f"correction {row.uuid}",
        actor=audit.SYSTEM,
        now=now,
    )
    row.credit_notes.add(*notes)
    _save(row, State.CREDITED, None)


def _lines_to_credit(row: Correction, month: BilledMonth) -> list[list[InvoiceLine]]:
    """In groups that one credit note can name. Under a minimum, any of the month's usage may have paid for this."""
    has_minimum = commitment_in(month.account, month.period) is not None
    groups: dict[tuple[int, int | None, int], list[InvoiceLine]] = defaultdict(list)
    for line in reversed(month.lines):
        is_standing = line.invoice.is_ours and line.invoice.status != Invoice.Status.VOID
        is_usage = line.usage_type_id or line.kind == InvoiceLine.Kind.TRUE_UP
        if is_standing and is_usage and (has_minimum or line.usage_type_id == row.usage_type_id):
            groups[line.invoice_id, line.usage_type_id, 0 if line.usage_type_id else line.pk].append(line)
    return sorted(groups.values(), key=lambda lines: lines[0].usage_type_id != row.usage_type_id)


def _save(row: Correction, state: Correction.State, charge: Charge | None) -> None:
    row.state, row.charge = state, charge
    row.save(update_fields=["state", "charge"])
