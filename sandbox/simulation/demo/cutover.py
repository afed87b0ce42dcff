"""Scenes of leaving an older biller: one cohort has gone live, one is in its dual run, and one has yet to start."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from core.tables import ReadOptions, to_csv
from cutover.importers import tables
from cutover.importers.folders import Folder
from cutover.importers.legacy import LegacyImport
from cutover.models import Cohort
from cutover.services import cohorts, dual_run, gate, moves, preflight
from invoices.archive import verify
from invoices.archive.export import export
from sandbox.simulation.demo.script import MONTHS, Script

FIRST, LAST = MONTHS - 3, MONTHS - 2  # the months of the dual run that have ended
TIERS = [(500_000, "0.00041"), (3_000_000, "0.00033"), (None, "0.00024")]


@dataclass(frozen=True)
class OldCustomer:
    code: str
    name: str
    fee: str
    impressions: int = 0
    for_impressions: str = "0"  # what the old biller made of them
    retainer: str = ""


CUSTOMERS = [
    OldCustomer("3001", "Alder Creek Bulletin", "129.00"),
    OldCustomer("3002", "Birchwood Business Journal", "129.00"),
    OldCustomer("3003", "Cedar Point Sports", "361.00", 995_586, "328.54"),
    OldCustomer("3004", "Dogwood Family Network", "334.00", 2_980_477, "1023.56"),  # tier by tier
    OldCustomer("3005", "Elm Street Auto Trader", "131.00", 500_000, "205.00"),  # at the lower tier's rate
    OldCustomer("3006", "Foxglove Creative", "767.00", retainer="450.00"),
]


def add_scenes(script: Script) -> None:
    script.at(script.day(FIRST, 1, hour=9), _import, FIRST - 2, FIRST - 1)
    script.at(script.day(FIRST, 1, hour=11), _start_dual_runs)
    for month in (FIRST, LAST):
        script.at(script.day(month + 1, 2, hour=13), _import, month, month)
    script.at(script.day(LAST, 27), _go_live)
    script.at(script.day(LAST + 1, 20), _archive)  # before Stripe forgets the events since
    script.at(script.today - timedelta(minutes=8), _check_today)


def _import(script: Script, first: int, last: int) -> None:
    rows: dict[str, list[list[object]]] = {name: [] for name in tables.NAMES if name != tables.CHARGES}
    for customer in CUSTOMERS:
        code = customer.code
        rows[tables.ACCOUNTS].append([code, customer.name, f"ap@customer{code}.example", "2014-06"])
        rows[tables.FEES].append([code, "Classic", "Ad server subscription", customer.fee])
        rows[tables.TIERS] += [[code, "ST", *tier] for tier in TIERS if customer.impressions]
        for period in script.month(first).through(script.month(last)):
            lines = [("Ad server subscription", 1, customer.fee)]
            if customer.impressions:
                rows[tables.USAGE].append([code, period, "ST", customer.impressions])
                lines.append(("Standard impressions", customer.impressions, customer.for_impressions))
            if customer.retainer:
                lines.append((f"Ad operations retainer, {period.label}", 1, customer.retainer))
            key, total = f"{code}-{period}", sum(Decimal(amount) for _, _, amount in lines)
            number = f"L-{period.year % 100}{period.month:02}-{code}"
            rows[tables.INVOICES].append([key, code, number, period, period.next.first_day, total, "paid"])
            rows[tables.LINES] += [[key, *line] for line in lines]
    headings = {
        name: [column.name for column in columns if not column.optional] for name, columns in tables.COLUMNS.items()
    }
    headings[tables.USAGE] = ["account_id", "period", "usage_type", "quantity"]
    folder = Folder.of((f"{name}.csv", to_csv(headings[name], table).encode()) for name, table in rows.items())
    LegacyImport(folder, tables.read(folder, ReadOptions()), merchant=script.merchant, **script.by).run()
    dual_run.sweep(merchant_id=script.merchant.pk, now=script.driver.now)


def _cohort(name: str) -> int:
    return Cohort.objects.get(name=name).pk


def _start_dual_runs(script: Script) -> None:
    for name in (cohorts.FLAT, cohorts.TIERED):
        cohorts.start_dual_run(cohort_id=_cohort(name), **script.by)


def _go_live(script: Script) -> None:
    _archive(script)
    gate.confirm_dashboard(merchant=script.merchant, **script.by)
    preflight.run(cohort_id=_cohort(cohorts.FLAT), **script.by)
    script.driver.run_for(timedelta(minutes=1))
    moves.go_live(cohort_id=_cohort(cohorts.FLAT), **script.by)


def _archive(script: Script) -> None:
    export(merchant=script.merchant, now=script.driver.now)


def _check_today(script: Script) -> None:
    _archive(script)
    verify.carry_on(verify.begin(merchant=script.merchant, now=script.driver.now), **script.by)
    preflight.run(cohort_id=_cohort(cohorts.TIERED), **script.by)
