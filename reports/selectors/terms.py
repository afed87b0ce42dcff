"""Every account's biller and plan, month by month, read in five queries however long the history is."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from django.db.models import Max, Min

from billing import pricing
from billing.models import Account, Biller, BillerTerm, PlanAssignment, PlanVersion, Price
from billing.selectors.accounts import in_force
from core.models import Merchant
from core.periods import Period
from invoices.models import Invoice

# A legacy biller records no cancellations. An account has left it once its invoices stop this long before the rest.
LAPSE_MONTHS = 3


class Term(NamedTuple):
    starts: Period
    biller: str
    reason: str
    created_at: datetime


class Assignment(NamedTuple):
    starts: Period
    plan: int
    created_at: datetime


@dataclass
class Tariff:
    """One version of a plan."""

    starts: Period
    plan: int
    name: str
    currency: str
    is_shared: bool
    prices: list[Price] = field(default_factory=list)

    @cached_property
    def monthly_fees(self) -> dict[int, int]:
        """What each fee lists for one month, by its price's key."""
        return {price.pk: pricing.monthly_minor(price.rule) for price in self.prices if not price.usage_type_id}

    @cached_property
    def long_fees(self) -> set[int]:
        """The keys of those that pay for a quarter or a year."""
        return {price.pk for price in self.prices if price.months > 1}

    @cached_property
    def usage_rules(self) -> dict[int, pricing.Rule]:
        return {price.usage_type_id: price.rule for price in self.prices if price.usage_type_id}

    def usage_minor(self, used: dict[int, int]) -> int:
        return sum(pricing.amount_minor(rule, used.get(kind, 0)) for kind, rule in self.usage_rules.items())

    def cost_minor(self, used: dict[int, int]) -> int:
        return sum(self.monthly_fees.values()) + self.usage_minor(used)


@dataclass
class Customer:
    pk: int
    code: str
    name: str
    start: Period
    terms: list[Term] = field(default_factory=list)
    assignments: list[Assignment] = field(default_factory=list)


class Terms:
    """A month that we billed is read as it stood when it ended, so nothing recorded later can change it."""

    def __init__(self, merchant: Merchant) -> None:
        self.merchant = merchant
        accounts = Account.objects.filter(merchant=merchant).values_list("pk", "code", "name", "start")
        self.customers = {row[0]: Customer(*row) for row in accounts}
        # An account added while these are read has terms and no entry here; it waits for the next reading.
        for account, *term in BillerTerm.objects.filter(merchant=merchant).values_list("account", *Term._fields):
            if account in self.customers:
                self.customers[account].terms.append(Term(*term))
        assignments = PlanAssignment.objects.filter(merchant=merchant)
        for account, *assignment in assignments.values_list("account", *Assignment._fields):
            if account in self.customers:
                self.customers[account].assignments.append(Assignment(*assignment))

        self.tariffs: dict[int, list[Tariff]] = defaultdict(list)
        by_version = {}
        versions = PlanVersion.objects.filter(merchant=merchant)
        for pk, starts, plan, name, currency, owner in versions.values_list(
            "pk", "starts", "plan", "plan__code", "plan__currency", "plan__owner"
        ):
            by_version[pk] = Tariff(starts, plan, name, currency, owner is None)
            self.tariffs[plan].append(by_version[pk])
        prices = Price.objects.filter(merchant=merchant).defer("uuid", "stripe_id", "description")
        for price in prices:
            if price.version_id in by_version:
                by_version[price.version_id].prices.append(price)
        self._ends: dict[Period, datetime] = {}

    @cached_property
    def fee_tariffs(self) -> dict[int, Tariff]:
        """By the key of each fee."""
        return {fee: tariff for own in self.tariffs.values() for tariff in own for fee in tariff.monthly_fees}

    def _end_of(self, month: Period) -> datetime:
        if month not in self._ends:
            self._ends[month] = month.ends_at(self.merchant.zone)
        return self._ends[month]

    def term(self, customer: Customer, month: Period) -> Term | None:
        latest = in_force(customer.terms, month)
        if latest and latest.created_at >= (end := self._end_of(month)):
            then = in_force((term for term in customer.terms if term.created_at < end), month)
            return then if then and then.biller == Biller.METERBOOK else latest
        return latest

    def biller(self, customer: Customer, month: Period) -> str:
        term = self.term(customer, month)
        return term.biller if term else Biller.NOBODY

    def _plan(self, customer: Customer, month: Period) -> int | None:
        assignment = in_force(customer.assignments, month)
        if assignment and assignment.created_at >= (end := self._end_of(month)):
            assignment = in_force((row for row in customer.assignments if row.created_at < end), month) or assignment
        return assignment.plan if assignment else None

    def tariff(self, customer: Customer, month: Period) -> Tariff | None:
        plan = self._plan(customer, month)
        return in_force(self.tariffs[plan], month) if plan else None

    def billed(self, currency: str, first: Period, last: Period) -> Iterator[tuple[Period, dict[int, Tariff]]]:
        """For each month, the tariff of every account that we bill in this currency."""
        # An account's biller and plan are looked up again only in a month in which a row starts or was recorded.
        changing: dict[Period, list[Customer]] = defaultdict(list, {first: list(self.customers.values())})
        end = self._end_of(first)
        for customer in self.customers.values():
            rows: list[Term | Assignment] = [*customer.terms, *customer.assignments]
            for row in rows:
                if row.starts > first:
                    changing[row.starts].append(customer)
                if row.created_at >= end:
                    changing[self.merchant.period_at(row.created_at)].append(customer)
        plans: dict[int, int | None] = {}
        for month in first.through(last):
            for customer in changing[month]:
                is_ours = self.biller(customer, month) == Biller.METERBOOK
                plans[customer.pk] = self._plan(customer, month) if is_ours else None
            current = (in_force(self.tariffs[plan], month) for plan in set(plans.values()) if plan)
            tariffs = {tariff.plan: tariff for tariff in current if tariff and tariff.currency == currency}
            yield month, {pk: tariffs[plan] for pk, plan in plans.items() if plan in tariffs}

    def first_billed(self, customer: Customer) -> Period | None:
        """The first month that anybody billed. A customer who cancelled before its start has none."""
        edges = sorted({term.starts for term in customer.terms})
        return next((month for month in edges if self.biller(customer, month) != Biller.NOBODY), None)

    @cached_property
    def legacy_months(self) -> dict[int, tuple[Period, Period]]:
        """The first and last month that the legacy biller invoiced, by account."""
        invoices = Invoice.objects.filter(merchant=self.merchant, biller=Biller.LEGACY).order_by()
        spans = invoices.values_list("account").annotate(Min("period"), Max("period"))
        return {account: (first, last) for account, first, last in spans}

    @cached_property
    def _lapsed(self) -> dict[int, Period]:
        newest = max((last for _, last in self.legacy_months.values()), default=None)
        return {
            account: last
            for account, (_, last) in self.legacy_months.items()
            if newest and last.shift(LAPSE_MONTHS) <= newest and account in self.customers
            if not any(term.biller == Biller.METERBOOK for term in self.customers[account].terms)
        }

    def is_customer(self, customer: Customer, month: Period) -> bool:
        """Whoever billed it, including the months between its start and the day it was added here."""
        biller = self.biller(customer, month)
        if biller == Biller.LEGACY:
            return month <= self._lapsed.get(customer.pk, month)
        return biller == Biller.METERBOOK or customer.start <= month < (self.first_billed(customer) or month)
