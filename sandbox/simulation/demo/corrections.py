"""Scenes of usage that changes after its invoice: late logs, invalid traffic, and one large enough to need approval."""

from datetime import timedelta

from invoices.services import corrections
from metering.services.totals import Report, record_totals
from sandbox.simulation.demo.script import MONTHS, Script


def add_scenes(script: Script) -> None:
    script.at(script.day(1, 5), _set_threshold)
    script.at(script.day(2, 12), _restate, "1001", 1, "CV", 41_300)
    script.at(script.day(3, 16), _restate, "1006", 2, "ST", -212_000)
    script.at(script.today - timedelta(hours=2), _restate, "1020", MONTHS - 3, "CV", 390_000)


def _set_threshold(script: Script) -> None:
    corrections.set_thresholds(merchant=script.merchant, amounts={"USD": 500_00}, **script.by)


def _restate(script: Script, code: str, month: int, usage_type: str, change: int) -> None:
    total = script.account(code).usage.get(period=script.month(month), usage_type__code=usage_type)
    first = total.revisions.earliest("pk").quantity
    report = Report(total.account, total.period, total.usage_type, first + change)
    record_totals(merchant=script.merchant, reports=[report], source="API key Ad server", now=script.driver.now)
