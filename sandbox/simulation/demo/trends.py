"""Scenes for the charts and insights: customers move between plans, leave and return, and one has a surge."""

from datetime import timedelta

from billing.models import Plan
from billing.services import terms
from core import work
from metering.services.totals import Report, record_totals
from reports.services import insights
from sandbox.simulation.demo.script import MONTHS, Script

SURGE = 3


def add_scenes(script: Script) -> None:
    script.at(script.day(2, 22), _leave, "1008", "Moved to another ad server")
    script.at(script.day(3, 19), _change_plan, "1016", "Starter")
    script.at(script.day(3, 24), _change_plan, "1013", "Platform")
    script.at(script.day(4, 12), _leave, "1017", "Too expensive")
    script.at(script.day(4, 25), _come_back, "1008")
    script.at(script.today - timedelta(minutes=9), _surge, "1010")
    script.at(script.today, _refresh)


def _leave(script: Script, code: str, reason: str) -> None:
    terms.cancel(account_id=script.account(code).pk, reason=reason, **script.by)


def _come_back(script: Script, code: str) -> None:
    terms.resume(account_id=script.account(code).pk, starts=script.month(MONTHS - 1), **script.by)


def _change_plan(script: Script, code: str, plan: str) -> None:
    terms.change_plan(account_id=script.account(code).pk, plan=Plan.objects.get(code=plan), **script.by)


def _surge(script: Script, code: str) -> None:
    account, month = script.account(code), script.month(MONTHS - 1)
    reports = [
        Report(account, month, row.usage_type, SURGE * row.quantity) for row in account.usage.filter(period=month)
    ]
    record_totals(merchant=script.merchant, reports=reports, source="API key Ad server", now=script.driver.now)


def _refresh(script: Script) -> None:
    work.enqueue(insights.refresh, script.merchant, merchant_id=script.merchant.pk)
