"""From the words that somebody typed to a report's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from core import money
from core.errors import BadField, Refusal
from core.models import Merchant
from core.periods import EARLIEST, Period
from reports.framework.declaration import REPORTS, Asked, Column, Link, Report, Row

MOST_MONTHS = 600
_BEFORE_ANY_PLAN = "USD"


@dataclass(frozen=True)
class Result:
    """A report in one currency."""

    report: Report
    asked: Asked
    columns: Sequence[Column]
    rows: list[Row]

    def values(self) -> list[dict[str, Any]]:
        """The rows without their links."""
        return [{column.key: unlinked(row.get(column.key)) for column in self.columns} for row in self.rows]


def unlinked(cell: Any) -> Any:
    return cell.value if isinstance(cell, Link) else cell


def ratio(part: int, whole: int, scale: int = 100) -> Decimal | None:
    """A percentage, or with ``scale=1`` a quotient, rounded half up to one decimal. None when ``whole`` is zero."""
    return money.EXACT.quantize(money.EXACT.divide(part * scale, whole), Decimal("0.1")) + 0 if whole else None


def find(name: str) -> Report:
    if name not in REPORTS:
        raise Refusal(f"There is no report {name!r}. There is: {', '.join(sorted(REPORTS))}.")
    return REPORTS[name]


def run(report: Report, asked: Asked) -> Result:
    columns = report.columns(asked) if callable(report.columns) else report.columns
    return Result(report, asked, columns, list(report.rows(asked)))


def ask(report: Report, merchant: Merchant, now: datetime, given: Mapping[str, str]) -> list[Asked]:
    """Check the parameters and fill in the rest: once for the currency given, or else for each that is in use."""
    given = {name: value.strip() for name, value in given.items() if value.strip()}
    if unknown := sorted(given.keys() - {*report.parameters}):
        raise BadField(unknown[0], f"the report {report.name} takes only {', '.join(report.parameters)}")
    today = now.astimezone(merchant.zone).date()
    as_of = _day(given["as_of"], today) if "as_of" in given else today
    last = _month("to", given["to"], today) if "to" in given else Period.of(as_of)
    first = _month("from", given["from"], today) if "from" in given else last.back(report.default_months - 1)
    if first > last:
        raise BadField("from", f"{first} is after the last month, {last}")
    if months_between(first, last) >= MOST_MONTHS:
        raise BadField("from", f"a report covers at most {MOST_MONTHS} months")
    choices = {choice.name: given.get(choice.name, next(iter(choice.options))) for choice in report.choices}
    for choice in report.choices:
        if choices[choice.name] not in choice.options:
            raise BadField(choice.name, f"{choices[choice.name]!r} is not one of {', '.join(choice.options)}")
    currencies = [_currency(given["currency"])] if "currency" in given else report.currencies(merchant)
    return [Asked(merchant, now, code, first, last, as_of, choices) for code in currencies or [_BEFORE_ANY_PLAN]]


def months_between(first: Period, last: Period) -> int:
    return (last.year - first.year) * 12 + last.month - first.month


def _month(name: str, text: str, today: date) -> Period:
    try:
        month = Period(text)
    except ValueError as error:
        raise BadField(name, str(error)) from None
    if month > Period.of(today):
        raise BadField(name, f"{month} has not begun")
    return month


def _day(text: str, today: date) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise BadField("as_of", f"{text!r} is not a date; write it as YYYY-MM-DD, such as 2026-01-31") from None
    if not EARLIEST.first_day <= day <= today:
        raise BadField("as_of", f"choose a day from {EARLIEST.first_day} to today, {today}")
    return day


def _currency(text: str) -> str:
    try:
        return money.currency_code(text)
    except Refusal as refusal:
        raise BadField("currency", str(refusal)) from None
