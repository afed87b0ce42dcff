"""Plans and usage types. A plan's prices never change: an edit adds a version."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.db import transaction

from billing import jobs, price_checks, pricing
from billing.models import Account, Plan, PlanVersion, Price, UsageType
from core import audit, money, work
from core.errors import BadField, check_fields
from core.hooks import Hook
from core.models import Merchant
from core.periods import EARLIEST

MAX_PRICES = 20  # Stripe's limit of items on one subscription

# Called with a plan and a new one that was made from it, so that what else the first gives can be carried over.
copied: Hook[[Plan, Plan], None] = Hook()


@dataclass(frozen=True)
class PriceSpec:
    description: str
    rule: pricing.Rule
    usage_type: str = ""  # a code, or empty for a fee


def specs_of(version: PlanVersion) -> list[PriceSpec]:
    return [
        PriceSpec(price.description, price.rule, price.usage_type.code if price.usage_type else "")
        for price in version.prices.all()
    ]


@transaction.atomic
def save_plan(
    *,
    merchant: Merchant,
    code: str,
    prices: Sequence[PriceSpec],
    actor: str,
    now: datetime,
    owner: Account | None = None,
) -> tuple[PlanVersion, bool]:
    """Create a plan or give it new prices. Returns its newest version, and whether this call made it.

    Once an account's month has begun on the plan, new prices start next month. Unknown usage types are created.
    """
    _check(prices)
    currency = prices[0].rule.currency
    plan = Plan.objects.select_for_update(no_key=True).filter(merchant=merchant, code__iexact=code).first()
    if plan is None:
        plan = Plan(merchant=merchant, code=code, currency=currency, owner=owner)
        check_fields(plan)
        plan.save()
    elif plan.currency != currency:
        if plan.assignments.exists():
            raise BadField("currency", f"accounts are on {plan} in {plan.currency}; make a new plan for {currency}")
        plan.currency = currency
        plan.save(update_fields=["currency"])

    types = {spec.usage_type: _usage_type(merchant, spec) for spec in prices if spec.usage_type}
    prices = [PriceSpec(p.description, p.rule, types[p.usage_type].code) if p.usage_type else p for p in prices]
    latest = plan.versions.last()
    if latest and Counter(specs_of(latest)) == Counter(prices):
        return latest, False
    if latest and _interval(specs_of(latest)) != _interval(prices) and plan.assignments.exists():
        raise BadField(
            "interval", f"accounts pay for {plan} by the {_interval(specs_of(latest))}; make a new plan and move them"
        )

    this_month = merchant.period_at(now)
    in_use = latest is not None and plan.assignments.filter(starts__lte=this_month).exists()
    version = PlanVersion.objects.create(
        merchant=merchant,
        plan=plan,
        number=latest.number + 1 if latest else 1,
        starts=this_month.next if in_use else EARLIEST,
        created_at=now,
    )
    by_code = {usage_type.code: usage_type for usage_type in types.values()}
    for spec in prices:
        price = Price(merchant=merchant, version=version, usage_type=by_code.get(spec.usage_type), **_fields(spec))
        check_fields(price)
        price.save()

    audit.record(
        "plan.changed" if latest else "plan.created",
        f"Saved {version}" + (f", from {version.starts.label}" if in_use else ""),
        target=plan,
        actor=actor,
        now=now,
        before={"prices": [_fields(spec) for spec in specs_of(latest)]} if latest else {},
        after={"prices": [_fields(spec) for spec in prices]},
    )
    work.enqueue(jobs.SYNC_PLAN, plan, plan_id=plan.pk)
    for account in Account.objects.filter(assignments__plan=plan).distinct():
        jobs.sync_account(account)
    return version, True


def _interval(prices: Sequence[PriceSpec]) -> str:
    return max((spec.rule for spec in prices), key=lambda rule: rule.months).interval


def _check(prices: Sequence[PriceSpec]) -> None:
    if not 1 <= len(prices) <= MAX_PRICES:
        raise BadField("plan", f"a plan has from 1 to {MAX_PRICES} fees and usage types, which is Stripe's limit")
    currencies = sorted({money.currency_code(spec.rule.currency) for spec in prices})
    if len(currencies) > 1:
        raise BadField("currency", f"a plan has one currency, and this one has {' and '.join(currencies)}")
    for spec in prices:
        price_checks.check(spec.rule)
        if (spec.rule.model is pricing.Model.FEE) == bool(spec.usage_type):
            raise BadField(
                "usage_type", "a fee has none" if spec.usage_type else f"a {spec.rule.model} price needs one"
            )
    if len({spec.rule.months for spec in prices} - {1}) > 1:
        raise BadField("interval", "a plan can have quarterly fees or annual ones beside its monthly prices, not both")
    for code, count in Counter(spec.usage_type.casefold() for spec in prices if spec.usage_type).items():
        if count > 1:
            raise BadField("usage_type", f"{code} is priced twice in this plan")


def _usage_type(merchant: Merchant, spec: PriceSpec) -> UsageType:
    usage_type = UsageType.objects.filter(merchant=merchant, code__iexact=spec.usage_type).first()
    if usage_type is None:
        usage_type = UsageType(merchant=merchant, code=spec.usage_type, name=spec.description or spec.usage_type)
        check_fields(usage_type)
        usage_type.save()
    return usage_type


def _fields(spec: PriceSpec) -> dict[str, Any]:
    rule = spec.rule
    return {
        "description": spec.description,
        "model": rule.model.value,
        "currency": rule.currency,
        "per": rule.per,
        "months": rule.months,
        "tiers": [
            {"up_to": tier.up_to, "unit_price": f"{tier.unit_price:f}", "flat_price": f"{tier.flat_price:f}"}
            for tier in rule.tiers
        ],
    }
