"""The coming invoice by our own pricing, before tax."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from billing import cycles, pricing
from billing.models import Account
from billing.selectors import accounts, fees
from billing.selectors.charges import waiting_charges
from billing.selectors.discounts import discount_at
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
    is_discountable: bool = True


@dataclass(frozen=True)
class Estimate:
    account: Account
    period: Period
    currency: str | None
    lines: list[Line]
    balance_minor: int
    discount_minor: int = 0

    @property
    def subtotal_minor(self) -> int:
        return sum(line.amount_minor for line in self.lines)


def estimate(account: Account, now: datetime) -> Estimate:
    """The invoice that closes a month has its usage so far, its charges, and the following month's fees."""
    period = month_to_close(account, now)
    due = fees.fees_due(account, period.next)
    lines = [Line(Kind.FEE, period.next, fee.description, pricing.amount_minor(fee.rule, 0)) for fee in due]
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
        Line(
            charge.kind,
            charge.period,
            charge.description,
            charge.amount_minor,
            is_discountable=charge.is_discountable(on_own_month=charge.period == period),
        )
        for charge in sorted({*waiting, *drafted}, key=lambda charge: charge.pk)
    ]
    currency = accounts.currency_of(account)
    balance = balance_for(account, period).get(currency or "", 0)
    return Estimate(account, period, currency, lines, balance, _discount(account, period, lines))


def _discount(account: Account, period: Period, lines: list[Line]) -> int:
    """By a coupon of ours. One that was added in Stripe's Dashboard is not known here."""
    offset = cycles.anchor_offset(account.merchant.zone, period)
    given = discount_at(account, cycles.cycle_start(period.next, offset))
    return given.coupon.off(sum(max(line.amount_minor, 0) for line in lines if line.is_discountable)) if given else 0


def month_to_close(account: Account, now: datetime) -> Period:
    """Last month until its invoice is issued, and then this month, or the last of a trial."""
    month = account.merchant.period_at(now)
    if account.is_on_trial(month):
        return account.start.previous
    subscription = accounts.subscription_for(account, month.previous)
    if subscription is None:
        return month
    draft = subscription.drafts.filter(period=month.previous).first()
    is_open = draft.closed_at is None if draft else now < subscription.cycle(month.previous)[1] + DRAFT_WAIT
    return month.previous if is_open else month
