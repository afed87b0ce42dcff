"""Monthly recurring revenue, account by account, and what moved it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import NamedTuple

from django.db.models import Q

from billing.models import Biller
from core import money
from core.periods import Period
from invoices.models import Invoice, InvoiceLine
from invoices.selectors.billed import Discounts
from reports.selectors.revenue import COLUMN_OF, credit_lines, invoice_lines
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


@lru_cache(maxsize=4096)
def _months_paid_for(period: Period, ends_on: date | None) -> tuple[Period, ...]:
    return tuple(period.through(max(Period.of(ends_on), period) if ends_on else period))


class Recurring:
    """One currency's subscriptions from ``first`` to ``last``, and in the month before, which they open with."""

    def __init__(self, terms: Terms, currency: str, first: Period, last: Period) -> None:
        self.terms, self.currency, self.first, self.last = terms, currency, first, last
        # By month, price and account.
        self._fees: dict[Period, dict[int, dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
        self._fee_invoices: dict[tuple[int, int], int] = {}  # of the last month, by account and price
        self._prepaid: dict[tuple[Period, int], set[int]] = defaultdict(set)  # longer fees, by month and account
        self._latest: dict[int, Standing] = {}
        self._read_fees()
        self._earnings: dict[tuple[Period, bool], dict[int, int]] = {}
        self.standings = {
            month: self._standings(month, tariffs) for month, tariffs in terms.billed(currency, first.back(1), last)
        }

    def _standings(self, month: Period, tariffs: dict[int, Tariff]) -> dict[int, Standing]:
        now, before, found = self._fees[month], self._fees[month.back(1)], {}
        for pk, tariff in tariffs.items():
            minor = 0
            for price, listed in tariff.monthly_fees.items():
                # Until a month's fee is invoiced, last month's stands in, so that a discount does not flicker.
                invoiced = now[price].get(pk)
                minor += before[price].get(pk, listed) if invoiced is None else invoiced
            if tariff.long_fees and (paid := self._prepaid.get((month, pk))) and not paid & tariff.long_fees:
                minor += self._change_since_paid(tariff, {price: now[price][pk] for price in paid})
            standing = self._latest.get(pk)  # most are as they were last month
            if standing is None or standing.tariff is not tariff or standing.mrr_minor != minor:
                standing = self._latest[pk] = Standing(tariff, minor)
            found[pk] = standing
        return found

    def _change_since_paid(self, tariff: Tariff, paid: dict[int, int]) -> int:
        """To add to the listed fee. A plan's new price waits for the renewal; another plan's keeps the discount."""
        earlier = self.terms.fee_tariffs[next(iter(paid))]
        listed, was_listed = (sum(each.monthly_fees[fee] for fee in each.long_fees) for each in (tariff, earlier))
        if earlier.plan == tariff.plan:
            return sum(paid.values()) - listed
        return money.round_minor(Decimal(listed * sum(paid.values())) / was_listed) - listed if was_listed else 0

    def _read_fees(self) -> None:
        """Each month's share of a fee, after discounts.

        The first line for a month decides, so a later proration, void or reissue leaves the month as it was.
        """
        earliest = self.first.back(2)
        lines = InvoiceLine.objects.filter(merchant=self.terms.merchant, kind=InvoiceLine.Kind.FEE).order_by()
        names = ("pk", "account", "price", "invoice", "period", "ends_on", "rate", "amount_minor", "discount_minor")
        longer = lines.filter(
            period__gte=earliest.back(LONGEST_INTERVAL - 1), period__lt=earliest, ends_on__gte=earliest.first_day
        )
        rows = [*longer.values_list(*names), *lines.filter(period__range=(earliest, self.last)).values_list(*names)]
        rows.sort(key=itemgetter(0), reverse=True)  # here, since the database's sort would spill to disk
        prorated = Invoice.objects.filter(pk__in={row[3] for row in rows if row[6]})
        coupons = dict(prorated.values_list("pk", "coupons"))
        for _, account, price, invoice, period, ends_on, rate, amount, discount in rows:
            months, share = _months_paid_for(period, ends_on), amount - discount
            if len(months) > 1:
                share = money.round_minor(Decimal(share) / len(months))
                for month in months if price in self.terms.fee_tariffs else ():
                    self._prepaid[month, account].add(price)
            elif rate and price in self.terms.fee_tariffs:  # only a prorated fee has one; it counts as a whole month's
                whole = self.terms.fee_tariffs[price].monthly_fees[price]
                share = whole - Discounts(coupons[invoice]).on_total(whole)
            for month in months:
                self._fees[month][price][account] = share
                if month == self.last:
                    self._fee_invoices[account, price] = invoice

    def fee_invoice(self, pk: int) -> int | None:
        """The invoice that carries an account's fee for the last month, once there is one."""
        standing = self.standings[self.last].get(pk)
        prices = standing.tariff.monthly_fees if standing else ()
        return next((self._fee_invoices[pk, price] for price in prices if (pk, price) in self._fee_invoices), None)

    def mrr_minor(self, month: Period) -> int:
        return sum(standing.mrr_minor for standing in self.standings[month].values())

    def changes(self, month: Period) -> Iterator[Change]:
        """Their amounts add up to the month's MRR less the month before's."""
        previous = month.back(1)
        opening, closing = self.standings[previous], self.standings[month]
        for pk, customer in self.terms.customers.items():
            before, after = opening.get(pk), closing.get(pk)
            if before is after:
                continue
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
        lines = invoice_lines(merchant, *months).filter(currency=self.currency, kind__in=_USAGE_KINDS)
        for month, account, minor in grouped(lines, ["period", "account"], "amount_minor"):
            found[month][account] = minor
        of_usage = Q(usage_type__isnull=False) | Q(invoice_line__kind__in=_USAGE_KINDS)
        credits = credit_lines(merchant, *months).filter(of_usage, currency=self.currency)
        for month, account, minor in grouped(credits, ["period", "account"], "amount_minor"):
            found[month][account] -= minor
        return found

    def earnings(self, month: Period, with_usage: bool) -> dict[int, int]:
        """What each account that we billed was worth in the month."""
        if (month, with_usage) not in self._earnings:
            usage, standings = self.usage[month] if with_usage else {}, self.standings[month]
            self._earnings[month, with_usage] = {pk: row.mrr_minor + usage.get(pk, 0) for pk, row in standings.items()}
        return self._earnings[month, with_usage]


def last_month_invoiced(terms: Terms, now: datetime) -> Period:
    """Usage is billed in arrears, so a month's is known only once the invoices that close it are issued."""
    merchant = terms.merchant
    ended = merchant.period_at(now).previous
    closing = Invoice.objects.filter(merchant=merchant, period=ended, issued_at__gte=ended.ends_at(merchant.zone))
    return ended if closing.filter(biller=Biller.METERBOOK).exists() else ended.previous
