"""Money that came in and went out, by month posted and in the currency that it settled in."""

from collections import defaultdict
from dataclasses import dataclass, field

from django.db.models import Count, Q, QuerySet

from core.models import Merchant
from core.periods import Period
from invoices.models import Dispute, Payment, Refund
from reports.selectors.sums import grouped


@dataclass
class Cash:
    """In minor units. What a failed refund or a won dispute brings back lowers its figure in the month it returns."""

    through_stripe: int = 0
    outside_stripe: int = 0
    refunds: int = 0
    disputes: int = 0
    payment_fees: int = 0
    refund_fees: int = 0
    dispute_fees: int = 0
    stripe_payments: int = 0  # how many
    refund_ids: list[int] = field(default_factory=list)
    dispute_ids: list[int] = field(default_factory=list)

    @property
    def received(self) -> int:
        return self.through_stripe + self.outside_stripe

    @property
    def fees(self) -> int:
        return self.payment_fees + self.refund_fees + self.dispute_fees

    @property
    def net(self) -> int:
        return self.received - self.refunds - self.disputes - self.fees


def payments(merchant: Merchant, first: Period, last: Period) -> QuerySet[Payment]:
    return Payment.objects.filter(merchant=merchant, status=Payment.Status.SUCCEEDED, posted__range=(first, last))


def unsettled(merchant: Merchant, first: Period, last: Period) -> QuerySet[Payment]:
    """Payments whose fee Stripe has not told us yet. They are left out until it has; nothing is estimated."""
    return payments(merchant, first, last).filter(is_outside_stripe=False, net_minor=None)


def settled(merchant: Merchant, first: Period, last: Period) -> QuerySet[Payment]:
    """The payments through Stripe that are in these months' cash."""
    return Payment.objects.filter(merchant=merchant, cash_posted__range=(first, last))


def cash(merchant: Merchant, first: Period, last: Period) -> dict[tuple[Period, str], Cash]:
    found: dict[tuple[Period, str], Cash] = defaultdict(Cash)
    by, amounts = ["cash_posted", "settlement_currency"], ("net_minor", "fee_minor")

    for period, currency, net, fee, count in grouped(settled(merchant, first, last), by, *amounts, Count("*")):
        row = found[period, currency]
        row.through_stripe, row.payment_fees, row.stripe_payments = net + fee, fee, count
    outside = payments(merchant, first, last).filter(is_outside_stripe=True)
    for period, currency, minor in grouped(outside, ["posted", "currency"], "amount_minor"):
        found[period, currency].outside_stripe = minor

    for name, model, returned_in in (("refund", Refund, "failure_posted"), ("dispute", Dispute, "closed_posted")):
        within = Q(cash_posted__range=(first, last)) | Q(**{f"{returned_in}__range": (first, last)})
        rows = model.objects.filter(within, merchant=merchant, cash_posted__isnull=False).order_by("pk")
        for pk, period, currency, net, fee, back_in, back in rows.values_list(
            "pk", *by, *amounts, returned_in, "returned_minor"
        ):
            # Money does not come back in an earlier month than the one in which it is seen to leave.
            for month, out, kept in ((period, -net - fee, fee), (back_in and max(back_in, period), -back, 0)):
                if month and first <= month <= last and (out or kept):
                    figures = vars(found[month, currency])
                    figures[f"{name}s"] += out
                    figures[f"{name}_fees"] += kept
                    figures[f"{name}_ids"].append(pk)
    return dict(sorted(found.items()))


def refunds_by_reason(merchant: Merchant, first: Period, last: Period) -> dict[tuple[str, str], tuple[int, int]]:
    """How many and how much, by reason and the customer's currency. A failure comes off in the month it is posted."""
    found: dict[tuple[str, str], tuple[int, int]] = {}
    refunds = Refund.objects.filter(merchant=merchant, posted__isnull=False)
    for sign, month in ((1, "posted"), (-1, "failure_posted")):
        rows = refunds.filter(**{f"{month}__range": (first, last)})
        for reason, currency, count, minor in grouped(rows, ["reason", "currency"], Count("pk"), "amount_minor"):
            so_many, so_much = found.get((reason, currency), (0, 0))
            found[reason, currency] = (so_many + sign * count, so_much + sign * minor)
    return {key: figures for key, figures in found.items() if any(figures)}
