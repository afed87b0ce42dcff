"""What a dual run compares."""

from billing.models import Account, Biller
from billing.selectors import accounts as selectors
from billing.services.plans import specs_of
from core.periods import Period
from cutover.drift import Bill, Month
from cutover.lines import Line
from invoices.models import Invoice


def month_of(account: Account, period: Period) -> Month | None:
    """None if the account has no plan for the month."""
    version = selectors.version_of(account, period)
    if version is None:
        return None
    usage = account.usage.filter(period=period).order_by("usage_type__code")
    charges = account.charges.filter(period=period, withdrawn_at=None).order_by("pk")
    invoices = account.invoices.filter(period=period, biller=Biller.LEGACY).exclude(status=Invoice.Status.VOID)
    return Month(
        currency=version.plan.currency,
        prices=tuple(specs_of(version)),
        quantities=dict(usage.values_list("usage_type__code", "quantity")),
        charges=tuple(Line(charge.description, None, charge.amount_minor) for charge in charges),
        bills=tuple(_bill(invoice) for invoice in invoices.order_by("pk").prefetch_related("lines")),
    )


def _bill(invoice: Invoice) -> Bill:
    lines = [Line(line.description, line.quantity, line.amount_minor) for line in invoice.lines.all()]
    if rest := invoice.total_minor - invoice.subtotal_minor:
        lines.append(Line("Discounts and tax", None, rest))
    return Bill(invoice.number, invoice.total_minor, tuple(lines))
