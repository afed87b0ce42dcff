"""Monthly recurring revenue, account by account, and what moved it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from billing.models import Biller
from core import money
from core.periods import Period
from invoices.models import Invoice, InvoiceLine
from reports.selectors.revenue import revenue
from reports.selectors.terms import Customer, Tariff, Terms

LONGEST_INTERVAL = 12  # months that one fee may pay for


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
            merchant=self.terms.merchant,
            kind=InvoiceLine.Kind.FEE,
            period__range=(earliest.back(LONGEST_INTERVAL - 1), self.last),
        ).exclude(ends_on__lt=earliest.first_day)
        found: dict[Period, dict[tuple[int, int], tuple[int, int]]] = defaultdict(dict)
        for account, price, invoice, period, ends_on, amount, discount in lines.values_list(
            "invoice__account", "price", "invoice", "period", "ends_on", "amount_minor", "discount_minor"
        ):
            count = max(1, (ends_on.year - period.year) * 12 + ends_on.month - period.month + 1) if ends_on else 1
            share = money.round_minor(Decimal(amount - discount) / count)
            for month in [period] if count == 1 else period.through(period.shift(count - 1)):
                found[month].setdefault((account, price), (share, invoice))
        return found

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
        """Usage revenue by month of service and account."""
        found: dict[Period, dict[int, int]] = defaultdict(dict)
        billed = revenue(self.terms.merchant, self.first.back(1), self.last, "period", "invoice__account")
        for (month, account, currency), earned in billed.items():
            if currency == self.currency:
                found[month][account] = earned.usage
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
