"""What past usage would have cost at other prices. Both sides are list prices, without discounts, charges or tax."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from billing import pricing
from billing.models import Biller, UsageType
from billing.selectors.accounts import in_force
from billing.services.plans import PriceSpec
from core.errors import BadField
from core.models import Merchant
from core.periods import Period
from reports.insights.usage import FEWEST_MONTHS, NORM_MONTHS, Usage
from reports.selectors.terms import Customer, Tariff, Terms

DRAFT_MONTHS = 12
SMALLEST_SAVING = 5  # percent


@dataclass(frozen=True)
class Saving:
    present: Tariff
    better: Tariff
    months: list[Period]
    present_minor: int
    better_minor: int
    cheaper_months: int


def plans_on_offer(terms: Terms, month: Period) -> list[Tariff]:
    """The shared plans, apart from old deals that only the legacy biller's customers have had."""
    inherited: set[int] = set()
    sold: set[int] = set()
    for customer in terms.customers.values():
        is_inherited = any(term.biller == Biller.LEGACY for term in customer.terms)
        (inherited if is_inherited else sold).update(assignment.plan for assignment in customer.assignments)
    tariffs = (in_force(versions, month) for plan, versions in terms.tariffs.items() if plan not in inherited - sold)
    return [tariff for tariff in tariffs if tariff and tariff.is_shared]


def better_plan(
    terms: Terms, usage: Usage, customer: Customer, on_offer: Sequence[Tariff], this_month: Period
) -> Saving | None:
    """The cheapest plan for its recent months, at next month's prices, which is when a change would start."""
    recent = this_month.back(NORM_MONTHS).through(this_month.back(1))
    used = {month: usage.used(customer.pk, month) for month in recent if usage.used(customer.pk, month)}
    present = terms.tariff(customer, this_month.next)
    if present is None or len(used) < FEWEST_MONTHS:
        return None
    # A plan with no price for something that the account pays for does not offer it, however cheap that looks.
    needed = {kind for month in used.values() for kind, quantity in month.items() if quantity} & {*present.usage_rules}
    offers = [
        tariff
        for tariff in on_offer
        if tariff.currency == present.currency and needed and needed <= tariff.usage_rules.keys()
    ]
    costs = [(tariff, [tariff.cost_minor(month) for month in used.values()]) for tariff in [present, *offers]]
    (better, would_pay), pays = min(costs, key=lambda pair: sum(pair[1])), costs[0][1]
    if better is present or 100 * (sum(pays) - sum(would_pay)) < SMALLEST_SAVING * sum(pays):
        return None
    cheaper = sum(other < own for other, own in zip(would_pay, pays, strict=True))
    return Saving(present, better, list(used), sum(pays), sum(would_pay), cheaper)


@dataclass(frozen=True)
class Repriced:
    customer: Customer
    months: int
    actual_minor: int
    draft_minor: int
    unpriced: list[str]  # types that it used and the draft has no price for


def draft_months(merchant: Merchant, now: datetime) -> tuple[Period, Period]:
    this_month = merchant.period_at(now)
    return this_month.back(DRAFT_MONTHS), this_month.back(1)


def try_draft(
    merchant: Merchant, draft: Sequence[PriceSpec], accounts: Collection[int], now: datetime
) -> list[Repriced]:
    """Each account's last twelve whole months, on the plan that it had in each and on the draft. Largest rise first."""
    first, last = draft_months(merchant, now)
    terms, usage, currency = Terms(merchant), Usage(merchant, first, last, now), draft[0].rule.currency
    known = {row.code.casefold(): row.pk for row in UsageType.objects.filter(merchant=merchant)}
    codes = [spec.usage_type.casefold() for spec in draft]
    for spec, code in zip(draft, codes, strict=True):
        if code and code not in known:
            raise BadField("prices", f"there is no usage type {spec.usage_type} yet, so no past usage to price")
        if code and codes.count(code) > 1:
            raise BadField("prices", f"{spec.usage_type} is priced twice in this plan")
    rules = [(known.get(code, 0), spec.rule) for spec, code in zip(draft, codes, strict=True)]

    found = []
    for customer in (customer for pk, customer in terms.customers.items() if pk in accounts):
        months = [
            (tariff, usage.used(customer.pk, month))
            for month in first.through(last)
            if terms.is_customer(customer, month) and (tariff := terms.tariff(customer, month))
        ]
        if other := {tariff.currency for tariff, _ in months} - {currency}:
            raise BadField("accounts", f"{customer.name} is billed in {min(other)}, and the draft is in {currency}")
        kinds = {kind for _, used in months for kind, quantity in used.items() if quantity}
        found.append(
            Repriced(
                customer,
                len(months),
                sum(tariff.cost_minor(used) for tariff, used in months),
                sum(pricing.monthly_minor(rule, used.get(kind, 0)) for _, used in months for kind, rule in rules),
                sorted(usage.names[kind] for kind in kinds - {kind for kind, _ in rules}),
            )
        )
    return sorted(found, key=lambda row: row.actual_minor - row.draft_minor)
