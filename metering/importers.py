"""The usage file: a row for each account, month and usage type, holding the month's total."""

from datetime import date

from billing.importers.common import ACCOUNT_ID, PERIOD, account_names, note_if_not_ours, usage_type_names
from billing.selectors import accounts as selectors
from core.imports import Importer, Run, distinct
from core.tables import Column, Kind, Row, Table
from metering.services.ledger import BadUsage
from metering.services.totals import Outcome, Report, record_totals

_KEY = ["account_id", "period", "usage_type"]
_BATCH = 1_000


class UsageImporter(Importer):
    name = "usage"
    noun = "usage totals"
    columns = (
        ACCOUNT_ID,
        PERIOD,
        Column("usage_type", Kind.ID),
        Column("quantity", Kind.WHOLE, aliases=("qty",)),
        Column("received", Kind.DATE, optional=True),
    )

    def check(self, table: Table) -> None:
        distinct(table, [*_KEY, "received"])

    def store(self, run: Run) -> None:
        accounts, types = account_names(run), usage_type_names(run)
        reports = []
        for row in _latest(run):
            account = accounts.require(run, row, "account_id", "import the accounts first")
            usage_type = types.require(run, row, "usage_type", "import a plan that prices it first")
            if not account or not usage_type:
                continue
            reports.append((row, Report(account, row["period"], usage_type, row["quantity"])))
            if not note_if_not_ours(run, row, account) and not selectors.usage_price(
                account, row["period"], usage_type.pk
            ):
                run.notice(row, f"stored but not billed, because the account's plan has no price for {usage_type}")
        # Totals are locked in this order by every writer, so the batches must follow it too.
        reports.sort(key=lambda pair: pair[1].key)
        for start in range(0, len(reports), _BATCH):
            _record(run, reports[start : start + _BATCH])


def _latest(run: Run) -> list[Row]:
    """For each key, the row that was received last. One with no date came first."""
    latest: dict[tuple[str, ...], Row] = {}
    for row in sorted(distinct(run.table, [*_KEY, "received"]), key=lambda row: row["received"] or date.min):
        key = tuple(row[column] for column in _KEY)
        if key in latest:
            run.notice(latest[key], "replaced by a row that was received later")
        latest[key] = row
    return list(latest.values())


def _record(run: Run, batch: list[tuple[Row, Report]]) -> None:
    source = f"{run.table.report.file}, imported by {run.actor}"
    try:
        outcomes = record_totals(merchant=run.merchant, reports=[pair[1] for pair in batch], source=source, now=run.now)
    except BadUsage as refusal:
        for problem in refusal.problems:
            run.table.report.add(problem.cause, batch[problem.index][0].number, problem.field)
        return
    run.created += outcomes.count(Outcome.CREATED)
    run.updated += outcomes.count(Outcome.REPLACED)
    run.unchanged += outcomes.count(Outcome.UNCHANGED)
