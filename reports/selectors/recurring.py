"""Monthly recurring revenue, account by account, and what moved it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from django.db.models import Q, Sum

from billing.models import Biller
from core import money
from core.periods import Period
from invoices.models import Invoice, InvoiceLine
from reports.selectors.revenue import COLUMN_OF, credit_lines
from reports.selectors.sums import grouped
from reports.selectors.terms import Customer, Tariff, Terms

LONGEST_INTERVAL = 12  # months that one fee may pay for
_USAGE_KINDS = [kind for kind, column in COLUMN_OF.items() if column == "usage"]


class Movement(StrEnum):
    NEW = "new"
    REACTIVATION = "reactivation"
    EXPANSION = "expansion"
    CONTRACTION = "contraction"
    CHURN = "churn"
    MOVED = "moved"  # from or to another biller


class Standing(NamedTuple):
    """An account in a month that we bill."""

    tariff: Tariff
    mrr_minor: int
    invoice: int | None  # the one that carries the month's fee, once there is one


@dataclass(frozen=True)
class Change:
    month: Period
    customer: Customer
    movement: Movement | None  # None for a change of plan that leaves MRR as it was
    before: Standing | None
    after: Standing | None
    reason: str = ""

    @property
    def minor(self) -> int:
        return (self.after.mrr_minor if self.after else 0) - (self.before.mrr_minor if self.before else 0)

    @property
    def is_plan_change(self) -> bool:
        return bool(self.before and self.after and self.before.tariff.plan != self.after.tariff.plan)


class Recurring:
    """One currency's subscriptions from ``first`` to ``last``, and in the month before, which they open with."""

    def __init__(self, terms: Terms, currency: str, first: Period, last: Period) -> None:
        self.terms, self.currency, self.first, self.last = terms, currency, first, last
        self._invoices: dict[int, tuple[int, str, str]] = {}  # account, currency and status
        fees = self._invoiced_fees()
        self.standings: dict[Period, dict[int, Standing]] = {}
        for month in first.back(1).through(last):
            self.standings[month] = standings = {}
            now, before = fees[month], fees[month.back(1)]
            for pk, customer in terms.customers.items():
                if terms.biller(customer, month) != Biller.METERBOOK:
                    continue
                if (tariff := terms.tariff(customer, month)) and tariff.currency == currency:
                    # Until a month's fee is invoiced, last month's stands in, so that a discount does not flicker.
                    minor = sum(
                        (now.get((pk, price)) or before.get((pk, price)) or (listed, None))[0]
                        for price, listed in tariff.monthly_fees.items()
                    )
                    invoice = next((now[pk, price][1] for price in tariff.monthly_fees if (pk, price) in now), None)
                    standings[pk] = Standing(tariff, minor, invoice)

    def _invoiced_fees(self) -> dict[Period, dict[tuple[int, int], tuple[int, int]]]:
        """By month, account and price: a month's share of the fee after discounts, and its invoice.

        The first line for a month decides, so a later proration, void or reissue leaves the month as it was.
        """
        earliest = self.first.back(2)
        lines = InvoiceLine.objects.filter(
            Q(period__gte=earliest) | Q(ends_on__gte=earliest.first_day),
            merchant=self.terms.merchant,
            kind=InvoiceLine.Kind.FEE,
            period__range=(earliest.back(LONGEST_INTERVAL - 1), self.last),
        )
        rows = list(lines.values_list("invoice", "price", "period", "ends_on", "amount_minor", "discount_minor"))
        self._read_invoices({row[0] for row in rows})
        found: dict[Period, dict[tuple[int, int], tuple[int, int]]] = defaultdict(dict)
        for invoice, price, period, ends_on, amount, discount in rows:
            share, months = amount - discount, [period]
            if ends_on and ends_on.isoformat()[:7] > period:
                months = list(period.through(Period.of(ends_on)))
                share = money.round_minor(Decimal(share) / len(months))
            for month in months:
                found[month].setdefault((self._invoices[invoice][0], price), (share, invoice))
        return found

    def _read_invoices(self, keys: set[int]) -> None:
        """A join would have PostgreSQL read every invoice there has ever been, and these lie close together."""
        if missing := keys - self._invoices.keys():
            near = Invoice.objects.filter(pk__range=(min(missing), max(missing))).order_by()
            self._invoices |= {row[0]: row[1:] for row in near.values_list("pk", "account", "currency", "status")}

    def mrr_minor(self, month: Period) -> int:
        return sum(standing.mrr_minor for standing in self.standings[month].values())

    def changes(self, month: Period) -> Iterator[Change]:
        """Their amounts add up to the month's MRR less the month before's."""
        previous = month.back(1)
        opening, closing = self.standings[previous], self.standings[month]
        for pk, customer in self.terms.customers.items():
            before, after = opening.get(pk), closing.get(pk)
            if before and after:
                if after.mrr_minor != before.mrr_minor:
                    grew = after.mrr_minor > before.mrr_minor
                    yield Change(month, customer, Movement.EXPANSION if grew else Movement.CONTRACTION, before, after)
                elif after.tariff.plan != before.tariff.plan:
                    yield Change(month, customer, None, before, after)
            elif after:
                yield Change(month, customer, self._arrival(customer, month), None, after)
            elif before:
                term = self.terms.term(customer, month)
                has_left = term is None or term.biller == Biller.NOBODY
                reason = term.reason if term else ""
                yield Change(month, customer, Movement.CHURN if has_left else Movement.MOVED, before, None, reason)

    def _arrival(self, customer: Customer, month: Period) -> Movement:
        if self.terms.biller(customer, month.back(1)) != Biller.NOBODY:
            return Movement.MOVED
        if (self.terms.first_billed(customer) or month) < month:
            return Movement.REACTIVATION
        return Movement.MOVED if customer.start < month else Movement.NEW

    @cached_property
    def usage(self) -> dict[Period, dict[int, int]]:
        """The revenue report's usage, by month of service and account."""
        merchant, months = self.terms.merchant, (self.first.back(1), self.last)
        found: dict[Period, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        lines = InvoiceLine.objects.filter(merchant=merchant, period__range=months, kind__in=_USAGE_KINDS)
        billed = grouped(lines, ["invoice", "period"], Sum("amount_minor"))
        self._read_invoices({row[0] for row in billed})
        for invoice, month, minor in billed:
            account, currency, status = self._invoices[invoice]
            if currency == self.currency and status != Invoice.Status.VOID:
                found[month][account] += minor
        of_usage = Q(usage_type__isnull=False) | Q(invoice_line__kind__in=_USAGE_KINDS)
        credits = credit_lines(merchant, *months).filter(of_usage, credit_note__currency=self.currency)
        for month, account, minor in grouped(credits, ["period", "credit_note__account"], "amount_minor"):
            found[month][account] -= minor
        return found

    def earnings(self, month: Period, with_usage: bool) -> dict[int, int]:
        """What each account that we billed was worth in the month."""
        usage = self.usage[month] if with_usage else {}
        return {pk: standing.mrr_minor + usage.get(pk, 0) for pk, standing in self.standings[month].items()}


def last_month_invoiced(terms: Terms, now: datetime) -> Period:
    """Usage is billed in arrears, so a month's is known only once the invoices that close it are issued."""
    merchant = terms.merchant
    ended = merchant.period_at(now).previous
    closing = Invoice.objects.filter(merchant=merchant, period=ended, issued_at__gte=ended.ends_at(merchant.zone))
    return ended if closing.filter(biller=Biller.METERBOOK).exists() else ended.previous
