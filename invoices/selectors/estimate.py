"""The coming invoice by our own pricing, before discounts and tax."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from billing import pricing
from billing.models import Account
from billing.selectors import accounts
from billing.selectors.charges import waiting_charges
from core.periods import Period
from invoices.models import InvoiceLine
from invoices.selectors import commitments
from invoices.selectors.credits import balance_for
from metering.selectors import month_usage

Kind = InvoiceLine.Kind
DRAFT_WAIT = timedelta(days=1)  # how long after a cycle's end we expect to hear of its draft


@dataclass(frozen=True)
class Line:
    kind: str
    period: Period
    description: str
    amount_minor: int
    usage_type: str | None = None
    quantity: int | None = None


@dataclass(frozen=True)
class Estimate:
    account: Account
    period: Period
    currency: str | None
    lines: list[Line]
    balance_minor: int

    @property
    def subtotal_minor(self) -> int:
        return sum(line.amount_minor for line in self.lines)


def estimate(account: Account, now: datetime) -> Estimate:
    """The invoice that closes a month has its usage so far, its charges, and the following month's fees."""
    period = month_to_close(account, now)
    lines = []
    if accounts.is_ours(account, period.next):
        fees = [price for price in accounts.prices_of(account, period.next) if not price.usage_type_id]
        lines += [Line(Kind.FEE, period.next, fee.description, pricing.amount_minor(fee.rule, 0)) for fee in fees]
    if accounts.is_ours(account, period):
        lines += [
            Line(Kind.USAGE, period, row.price.description, row.amount_minor, row.usage_type.code, row.quantity)
            for row in month_usage(account, period)
            if row.price
        ]
    true_up = commitments.true_up_of(account, period)
    if true_up and true_up.amount_minor and not commitments.first_charge(account, period):
        lines.append(Line(Kind.TRUE_UP, period, true_up.describe(account.merchant.locale), true_up.amount_minor))
    waiting = waiting_charges().filter(account=account, period__lte=period)
    drafted = account.charges.filter(item__draft__closed_at=None, item__draft__subscription__isnull=False)
    lines += [
        Line(charge.kind, charge.period, charge.description, charge.amount_minor)
        for charge in sorted({*waiting, *drafted}, key=lambda charge: charge.pk)
    ]
    currency = accounts.currency_of(account)
    return Estimate(account, period, currency, lines, balance_for(account, period).get(currency or "", 0))


def month_to_close(account: Account, now: datetime) -> Period:
    """Last month until its invoice is issued, and then this month."""
    month = account.merchant.period_at(now)
    subscription = accounts.subscription_for(account, month.previous)
    if subscription is None:
        return month
    draft = subscription.drafts.filter(period=month.previous).first()
    is_open = draft.closed_at is None if draft else now < subscription.cycle(month.previous)[1] + DRAFT_WAIT
    return month.previous if is_open else month
