"""Scenes of everyday billing: accounts join, use, change plan and leave."""

import random
from dataclasses import replace
from datetime import UTC, timedelta
from decimal import Decimal

from billing import jobs
from billing.models import Account, Plan, UsageType
from billing.services import accounts, charges, keys, plans, terms
from core import imports, merchants, work
from metering.services.totals import Report, record_totals
from sandbox.simulation.demo import company
from sandbox.simulation.demo.script import MONTHS, Script

LEAVER, LEAVES_AFTER = "1011", 3


def add_scenes(script: Script) -> None:
    script.at(script.day(0, 0), _open)
    for month in range(MONTHS):
        # A customer is added the day before its month, so that it can save a card before the first invoice.
        script.at(script.day(month, 0, hour=12), _join, month)
        script.at(script.day(month, 11), _add_jobs, month)
        script.at(script.day(month + 1, 1, hour=6), _report_usage, month)
    script.at(script.day(2, 14), _raise_platform_fee)
    script.at(script.day(2, 20), _move_up_a_plan)
    script.at(script.day(3, 9), _agree_own_prices)
    script.at(script.day(LEAVES_AFTER, 17), _leave)
    script.at(script.today - timedelta(minutes=10), _report_usage, MONTHS - 1)


def _open(script: Script) -> None:
    merchant = merchants.update_merchant(
        merchant_id=script.merchant.pk, logo=company.logo(), **company.MERCHANT, **script.by
    )
    imports.get("plans").run(company.PLANS_FILE, merchant=merchant, **script.by)
    keys.create_key(merchant=merchant, name="Ad server", **script.by)
    work.enqueue(jobs.SYNC_MERCHANT, merchant, merchant_id=merchant.pk)


def _join(script: Script, month: int) -> None:
    joining = [customer for customer in company.CUSTOMERS if customer.joins == month]
    present = set(Account.objects.values_list("code", flat=True))
    for customer in joining:
        if customer.code not in present:
            accounts.create_account(
                merchant=script.merchant,
                code=customer.code,
                name=customer.name,
                contacts=customer.contacts,
                address=customer.address,
                region=customer.city.rpartition(", ")[2],
                plan=Plan.objects.get(code=customer.plan),
                start=script.month(month),
                collection="auto" if customer.automatic else "invoice",
                **script.by,
            )
    script.driver.run_for(timedelta(minutes=15))
    for customer in joining:
        if customer.automatic and customer.has_card:
            script.customers.save_payment_method(script.account(customer.code))


def _report_usage(script: Script, month: int) -> None:
    period, now = script.month(month), script.driver.now
    starts_at, ends_at = period.starts_at(UTC), period.ends_at(UTC)
    share = min(1.0, (now - starts_at) / (ends_at - starts_at))
    types = {usage_type.code: usage_type for usage_type in UsageType.objects.all()}
    reports = [
        Report(script.account(customer.code), period, types[code], round(quantity * max(0.0, share)))
        for customer in company.CUSTOMERS
        if customer.joins <= month
        for code, quantity in customer.usage(month, period).items()
    ]
    if month == MONTHS - 1:  # a customer tries video, which its plan does not price
        reports.append(Report(script.account("1019"), period, types["CV"], 18_250))
    record_totals(merchant=script.merchant, reports=reports, source="API key Ad server", now=now)


def _add_jobs(script: Script, month: int) -> None:
    period = script.month(month)
    for customer in company.CUSTOMERS:
        dice = random.Random(f"jobs {customer.code} {month}")
        for number in range(dice.randint(1, 3) if customer.has_jobs and customer.joins <= month else 0):
            charges.add_charge(
                account_id=script.account(customer.code).pk,
                period=period,
                description=dice.choice(company.JOBS),
                amount_minor=dice.randint(3, 36) * 25_00,
                reference=f"JOB-{customer.code}-{month + 1}{number + 1}",
                **script.by,
            )


def _raise_platform_fee(script: Script) -> None:
    (fee,) = _prices("Platform")
    rule = replace(fee.rule, tiers=(replace(fee.rule.tiers[0], flat_price=Decimal("525.00")),))
    plans.save_plan(merchant=script.merchant, code="Platform", prices=[replace(fee, rule=rule)], **script.by)


def _move_up_a_plan(script: Script) -> None:
    terms.change_plan(account_id=script.account("1014").pk, plan=Plan.objects.get(code="Publisher"), **script.by)


def _agree_own_prices(script: Script) -> None:
    prices = _prices("Publisher")
    video = prices[-1]
    rule = replace(video.rule, tiers=(replace(video.rule.tiers[0], unit_price=Decimal("2.10")),))
    terms.give_own_plan(
        account_id=script.account("1006").pk, prices=[*prices[:-1], replace(video, rule=rule)], **script.by
    )


def _leave(script: Script) -> None:
    terms.cancel(account_id=script.account(LEAVER).pk, reason="The show has ended", **script.by)


def _prices(plan: str) -> list[plans.PriceSpec]:
    return plans.specs_of(Plan.objects.get(code=plan).versions.latest("number"))
