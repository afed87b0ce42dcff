"""The daily refresh of a merchant's insights."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime, timedelta
from decimal import Decimal

from django.db import transaction

from billing import pricing
from billing.models import Biller
from core import money, work
from core.models import Merchant
from core.periods import Period
from invoices.models import InvoiceLine
from reports.insights import repricing, risk
from reports.insights.signals import History
from reports.insights.usage import Level, Usage
from reports.models import Insight, InsightRefresh
from reports.selectors.terms import Customer, Tariff, Terms

Kind = Insight.Kind
SPIKE, DROP = 2.0, 0.5  # times the usual pace


@work.job("reports.refresh_insights", "Refresh the insights", every=timedelta(days=1))
def refresh(*, merchant_id: int, now: datetime) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    month = merchant.period_at(now)
    terms, history = Terms(merchant), History(merchant, month.back(risk.BACKTEST_MONTHS), now)
    tested = risk.backtest(list(risk.past_cases(terms, history, month)))
    staying = [
        customer
        for customer in terms.customers.values()
        if terms.is_customer(customer, month) and not risk.has_given_notice(customer, now)
    ]
    found = [
        *_risks(terms, history, staying, tested, now),
        *sorted(_unusual_usage(terms, history.usage, month), key=_largest_first),
        *sorted(_better_plans(terms, history.usage, staying, month), key=_largest_first),
    ]
    trials = [{"name": name, **asdict(trial)} for name, trial in tested.trials.items()]
    with transaction.atomic():
        latest = {"at": now, "verdict": tested.verdict, "trials": trials}
        InsightRefresh.objects.update_or_create(merchant=merchant, defaults=latest)  # its lock orders two refreshes
        for position, insight in enumerate(found):
            insight.merchant, insight.position, insight.found_at = merchant, position, now
        kept = Insight.objects.bulk_create(
            found,
            update_conflicts=True,
            unique_fields=["account", "kind", "topic"],
            update_fields=["position", "headline", "reasons", "amount_minor", "currency"],
        )
        Insight.objects.filter(merchant=merchant).exclude(pk__in=[insight.pk for insight in kept]).delete()


def _largest_first(insight: Insight) -> tuple[str, int]:
    return insight.currency, -abs(insight.amount_minor)


def _insight(customer: Customer, kind: str, headline: str, reasons: list[str], minor: int, tariff: Tariff) -> Insight:
    return Insight(
        account_id=customer.pk,
        kind=kind,
        headline=headline,
        reasons=reasons,
        amount_minor=minor,
        currency=tariff.currency,
    )


def _risks(
    terms: Terms, history: History, customers: list[Customer], tested: risk.Backtest, now: datetime
) -> Iterator[Insight]:
    month = terms.merchant.period_at(now)
    signals = [history.signals(customer.pk, now) for customer in customers]
    judged = zip(customers, signals, tested.judge(signals), strict=True)
    for customer, seen, is_flagged in sorted(judged, key=lambda row: -row[1].score):
        if is_flagged and (tariff := terms.tariff(customer, month)):
            usual = {level.usage_type: level.norm for level in history.usage.levels(customer.pk, month.back(1))}
            minor = tariff.cost_minor(usual or history.usage.used(customer.pk, month.back(1)))
            headline = f"May leave, with {money.display(minor, tariff.currency)} a month at stake"
            reasons = [words for points, words in seen.reasons() if points or tested.uses_model]
            yield _insight(customer, Kind.RISK, headline, reasons, minor, tariff)


def _unusual_usage(terms: Terms, usage: Usage, this_month: Period) -> Iterator[Insight]:
    months = (this_month.back(1), this_month)
    lines = InvoiceLine.objects.filter(merchant=terms.merchant, period__in=months, kind=InvoiceLine.Kind.USAGE)
    invoiced = set(lines.order_by().values_list("invoice__account", "period"))
    for month in months:
        for pk, customer in terms.customers.items():
            is_to_come = terms.biller(customer, month) == Biller.METERBOOK and (pk, month) not in invoiced
            if is_to_come and (tariff := terms.tariff(customer, month)):
                priced = (level for level in usage.levels(pk, month) if level.usage_type in tariff.usage_rules)
                yield from filter(None, (_spike_or_drop(customer, tariff, level) for level in priced))


def _spike_or_drop(customer: Customer, tariff: Tariff, level: Level) -> Insight | None:
    # A month's first days say little about its pace, but a total that is already far over the norm needs none.
    is_spike = level.pace >= SPIKE if level.is_telling else level.quantity >= SPIKE * level.norm
    if not is_spike and not (level.is_telling and level.pace <= DROP):
        return None
    is_projected = level.is_telling and level.share < 1
    quantity = min(round(level.quantity / level.share), pricing.MAX_QUANTITY) if is_projected else level.quantity
    rule, times = tariff.usage_rules[level.usage_type], quantity / level.norm
    coming, usual = (pricing.amount_minor(rule, each) for each in (quantity, level.norm))
    if coming == usual:  # both lie within what the plan includes
        return None
    costs = "At this pace the month would cost " if is_projected else "That costs "
    reasons = [
        level.words,
        f"{costs}{money.display(coming, tariff.currency)}, against {money.display(usual, tariff.currency)}. "
        "It has not been invoiced yet.",
    ]
    headline = f"{level.name} at " + (f"{times:,.1f} times the usual" if is_spike else f"{times:.0%} of the usual")
    insight = _insight(customer, Kind.SPIKE if is_spike else Kind.DROP, headline, reasons, coming - usual, tariff)
    insight.topic = f"{level.month} {level.usage_type}"
    return insight


def _better_plans(terms: Terms, usage: Usage, customers: list[Customer], month: Period) -> Iterator[Insight]:
    on_offer = repricing.plans_on_offer(terms, month.next)
    for customer in customers:
        if saving := repricing.better_plan(terms, usage, customer, on_offer, month):
            count, currency = len(saving.months), saving.better.currency
            minor = money.round_minor(Decimal(saving.present_minor - saving.better_minor) / count)
            reasons = [
                f"Its usage from {saving.months[0].label} to {saving.months[-1].label} costs "
                f"{money.display(saving.present_minor, currency)} on {saving.present.name}, and "
                f"{money.display(saving.better_minor, currency)} on {saving.better.name}.",
                f"{saving.better.name} is cheaper in {saving.cheaper_months} of those {count} months.",
            ]
            headline = f"Would save {money.display(minor, currency)} a month on {saving.better.name}"
            yield _insight(customer, Kind.PLAN, headline, reasons, minor, saving.better)
