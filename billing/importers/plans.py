"""The plans file: a row for each fee or tier. A plan in the file is given whole, and replaces the stored one."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from billing import price_checks, pricing
from billing.importers.common import symbols_fit, usage_type_names
from billing.models import Plan, Price, UsageType
from billing.services.plans import PriceSpec, save_plan
from core import money
from core.imports import Importer, Names, Run, check_against, distinct, unify
from core.periods import EARLIEST
from core.tables import Column, Kind, Report, Row, Table, fold

_INTERVAL_HEADINGS = ("billing_interval", "fee_interval", "frequency")
_MONTHS = pricing.INTERVALS | {"monthly": 1, "quarterly": 3, "yearly": 12, "annual": 12, "annually": 12}


class PlansImporter(Importer):
    name = noun = "plans"
    # Only the interval is optional: a misspelt "per" that was passed over would make a price a thousand times too high.
    columns = (
        Column("plan", aliases=("plan_name",)),
        Column("currency"),
        Column("usage_type", Kind.ID, blank=True, default=""),
        Column("model", Kind.CHOICE, aliases=("pricing_model",), choices=tuple(m.value for m in pricing.Model)),
        Column("up_to", Kind.WHOLE, blank=True),
        Column("unit_price", Kind.DECIMAL, blank=True),
        Column("per", Kind.WHOLE, blank=True),
        Column("flat_price", Kind.DECIMAL, blank=True),
        Column("description", blank=True, default=""),
        Column(
            "interval", Kind.CHOICE, aliases=_INTERVAL_HEADINGS, optional=True, default="month", choices=tuple(_MONTHS)
        ),
    )

    def check(self, table: Table) -> None:
        check_against(table, Plan, plan="code")
        check_against(table, UsageType, usage_type="code")
        check_against(table, Price, description="description")
        table.rows = [row for row in table if _check_row(table, row)]
        unify(table, "plan")
        unify(table, "usage_type")
        _, failed = _plans(table)
        table.rows = [row for row in table if row["plan"] not in failed]

    def store(self, run: Run) -> None:
        stored = {plan.code: plan for plan in Plan.objects.filter(merchant=run.merchant)}
        Names("plan", stored).respell(run.table, "plan")
        usage_type_names(run)
        first_rows = {row["plan"]: row for row in reversed(run.table.rows)}
        for code, prices in _plans(run.table)[0].items():
            with run.blaming(first_rows[code]):
                version, is_new = save_plan(
                    merchant=run.merchant, code=code, prices=prices, actor=run.actor, now=run.now
                )
                if not is_new:
                    run.unchanged += 1
                elif version.number == 1:
                    run.created += 1
                else:
                    run.updated += 1
                if is_new and version.starts != EARLIEST:
                    run.notice(
                        first_rows[code], f"the plan is in use, so its new prices start in {version.starts.label}"
                    )


def _check_row(table: Table, row: Row) -> bool:
    problems = {}
    try:
        row.values["currency"] = money.currency_code(fold(row["currency"]).rstrip(".").upper())
    except money.BadAmount as error:
        problems["currency"] = str(error)
    if row["model"] == pricing.Model.FEE:
        if row["usage_type"]:
            problems["usage_type"] = "a fee has none; leave it empty, or choose another model"
        if row["flat_price"] is None:
            problems["flat_price"] = "a fee needs its amount here"
    else:
        if not row["usage_type"]:
            problems["usage_type"] = f"a {row['model']} price needs one"
        if row["unit_price"] is None and row["flat_price"] is None:
            problems["unit_price"] = "the cell is empty; write 0 for usage that is free"
        if _MONTHS[row["interval"]] > 1:
            problems["interval"] = "usage is billed every month; only a fee can have another interval"
        if row["per"] == 0:
            problems["per"] = "must be 1 or more"
    for column, cause in problems.items():
        table.report.add(cause, row.number, column)
    return not problems and symbols_fit(table, row, row["currency"])


def _grouped(rows: Iterable[Row], column: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def _plans(table: Table) -> tuple[dict[str, list[PriceSpec]], set[str]]:
    """Each sound plan's prices, and the names of the plans that have a problem."""
    report = table.report
    # A row that was dropped may be the very tier that seems to be missing.
    is_whole = not report.count
    plans, failed = {}, set()
    for code, rows in _grouped(table, "plan").items():
        before = report.count
        _agree(report, rows, "currency", "a plan has one currency")
        prices = []
        for usage_type, group in _grouped(rows, "usage_type").items():
            unique = distinct(
                Table(table.columns, group, report), ["plan", "usage_type", "up_to" if usage_type else "description"]
            )
            if not usage_type and len(unique) < len(group) and report.count == before:
                report.notice(f"plan {code!r} lists a fee twice, and it is billed once; describe two fees differently")
            for tiers in [unique] if usage_type else [[fee] for fee in unique]:
                prices.append(_price(report, tiers, is_whole=is_whole))
        if report.count == before and all(prices):
            plans[code] = [price for price in prices if price]
        else:
            failed.add(code)
    return plans, failed


def _agree(report: Report, rows: list[Row], column: str, rule: str) -> bool:
    others = [row for row in rows if row[column] != rows[0][column]]
    for row in others:
        report.add(f"{rule}, and row {rows[0].number} has {rows[0][column]}", row.number, column)
    return not others


def _price(report: Report, rows: list[Row], *, is_whole: bool) -> PriceSpec | None:
    if not _agree(report, rows, "model", "a plan prices each usage type by one model"):
        return None
    rows = sorted(rows, key=lambda row: (row["up_to"] is None, row["up_to"]))
    first = rows[0]
    per = max(row["per"] or 1 for row in rows) if first["usage_type"] else 1
    if unsure := [row for row in rows if per > 1 and row["unit_price"] and row["per"] is None]:
        for row in unsure:
            report.add(f"it is empty, but another tier is priced per {per:,}; fill it in", row.number, "per")
        return None
    tiers = tuple(pricing.Tier(row["up_to"], _rate(row, per), row["flat_price"] or Decimal(0)) for row in rows)
    rule = pricing.Rule(pricing.Model(first["model"]), first["currency"], tiers, per, _MONTHS[first["interval"]])
    try:
        price_checks.check(rule)
    except price_checks.BadRule as error:
        if is_whole or error.field != "up_to":
            report.add(error.cause, rows[error.tier].number, error.field)
        return None
    descriptions = list(dict.fromkeys(row["description"] for row in rows if row["description"]))
    if len(descriptions) > 1:
        report.notice(f"tiers share one description on invoices, which is {descriptions[0]!r}", first.number)
    return PriceSpec(
        next(iter(descriptions), first["usage_type"] or pricing.FEE_NAMES[rule.months]), rule, first["usage_type"]
    )


def _rate(row: Row, per: int) -> Decimal:
    """The row's price for ``per`` units. Tiers may be quoted for different numbers of units, but a price has one."""
    rate = row["unit_price"] or Decimal(0)
    return rate if row["per"] in (None, per) else money.EXACT.divide(money.EXACT.multiply(rate, per), row["per"])
