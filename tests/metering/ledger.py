"""Set-up shared by the tests of the usage ledger."""

from decimal import Decimal

from billing.models import UsageType
from billing.pricing import Model, Rule, Tier
from billing.services.accounts import create_account
from billing.services.plans import PriceSpec, save_plan
from core.periods import Period
from metering.models import UsageTotal
from metering.services.totals import Report, record_totals


def cpm(usage_type, rate):
    return PriceSpec(
        f"{usage_type} impressions", Rule(Model.PER_UNIT, "USD", (Tier(None, Decimal(rate)),), 1000), usage_type
    )


def open_account(merchant, code, now):
    """An account whose plan prices ST at $0.28 and RM at $0.50 per 1,000. CV is known, and is another plan's."""
    common = {"merchant": merchant, "actor": "test", "now": now}
    save_plan(code="video", prices=[cpm("CV", "2.00")], **common)
    version, _ = save_plan(code="standard", prices=[cpm("ST", "0.28"), cpm("RM", "0.50")], **common)
    start = Period("2026-01")
    return create_account(code=code, name=code, contacts=["ap@example.com"], plan=version.plan, start=start, **common)


def report(account, period, usage_type, quantity, now):
    kind = UsageType.objects.get(merchant=account.merchant, code=usage_type)
    reports = [Report(account, Period(period), kind, quantity)]
    return record_totals(merchant=account.merchant, reports=reports, source="test", now=now)[0]


def stored():
    """Every total, as ``{"acme:2026-03:ST": 5}``."""
    return {str(total): total.quantity for total in UsageTotal.objects.select_related("account", "usage_type")}
