"""Rows to CSV or xlsx. Numbers stay numbers, and users' text never becomes a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from babel.numbers import get_currency_symbol
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from core import money
from core.tables import limits
from core.tables.text import guard, without_controls

_MEASURED_ROWS = 500
_HEADER_FONT = Font(bold=True)
_HEADER_FILL = PatternFill("solid", fgColor="EEF1F5")
_WRAPPED = Alignment(wrap_text=True, vertical="top")


@dataclass(frozen=True)
class Amount:
    """A cell of money: ``1550.22`` in CSV, and a number with its currency's format in a workbook."""

    minor: int
    currency: str


@dataclass(frozen=True)
class Sheet:
    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def to_csv(headings: Sequence[str], rows: Iterable[Sequence[Any]], *, zone: tzinfo = UTC) -> str:
    """``read_table`` gives the same values back."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [_csv_cell(value, zone) for value in row] for row in chain([headings], rows)
    )
    return out.getvalue()


def _csv_cell(value: Any, zone: tzinfo) -> str:
    match value:
        case Amount():
            return money.plain(value.minor, value.currency)
        case bool():
            return str(value).lower()
        case Decimal():
            return f"{value:f}"
        case int() | float():
            return str(value)
        case datetime():
            return (value.astimezone(zone) if value.tzinfo else value).isoformat(timespec="seconds")
    return guard(_text(value))


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        value = "; ".join(map(str, value))
    return "" if value is None else without_controls(re.sub(r"\r\n?", "\n", str(value)))


def to_xlsx(sheets: Iterable[Sheet], *, zone: tzinfo = UTC) -> bytes:
    """A workbook has no time zones, so aware times are written as the wall clock in ``zone``."""
    book = Workbook(write_only=True)
    for sheet in sheets:
        _write_sheet(book.create_sheet(_title(sheet.name, book.sheetnames)), sheet, zone)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _title(name: str, taken: list[str]) -> str:
    base = re.sub(r"[\[\]:*?/\\\s]+", " ", without_controls(name))[:31].strip(" '") or "Sheet"
    title, copy = base, 1
    while title.casefold() in map(str.casefold, taken):
        copy += 1
        title = f"{base[:26]} {copy}"
    return title


def _write_sheet(page: Any, sheet: Sheet, zone: tzinfo) -> None:
    rows = iter(sheet.rows)
    measured = list(islice(rows, _MEASURED_ROWS))
    for index, heading in enumerate(sheet.headings):
        widest = max([len(heading) + 2, *(_width(row[index]) for row in measured if index < len(row))])
        page.column_dimensions[get_column_letter(index + 1)].width = min(max(widest + 2, 10), 60)
    page.freeze_panes = "A2"

    header = [_xlsx_cell(page, heading, zone) for heading in sheet.headings]
    for cell in header:
        cell.font, cell.fill = _HEADER_FONT, _HEADER_FILL
    page.append(header)
    last = 1
    for row in chain(measured, rows):
        page.append([_xlsx_cell(page, value, zone) for value in row])
        last += 1
    page.auto_filter.ref = f"A1:{get_column_letter(max(len(header), 1))}{last}"


def _width(value: Any) -> int:
    match value:
        case Amount():
            return len(f"{value.minor:,}") + 5
        case datetime():
            return 19
        case int() | Decimal():
            return len(f"{value:,}")
    return max(len(line) + sum(char >= "\u2e80" for char in line) for line in _text(value).split("\n"))


def _xlsx_cell(page: Any, value: Any, zone: tzinfo) -> Any:
    cell = WriteOnlyCell(page)
    match value:
        case None | bool() | float():
            cell.value = value
        case Amount():
            digits = _digits(money.exponent(value.currency))
            symbol = get_currency_symbol(value.currency, money.DEFAULT_LOCALE)
            prefix = f'"{symbol} "' if symbol.isalpha() else f'"{symbol}"'
            cell.value = money.to_major(value.minor, value.currency)
            cell.number_format = f"{prefix}{digits};-{prefix}{digits}"
        case int() | Decimal() if abs(value) < 10**limits.WHOLE_DIGITS:
            cell.value = value
            cell.number_format = _digits(-int(Decimal(value).as_tuple().exponent))
        case datetime():
            cell.value = value.astimezone(zone).replace(tzinfo=None) if value.tzinfo else value
            cell.number_format = "yyyy-mm-dd hh:mm:ss"
        case date():
            cell.value = value
            cell.number_format = "yyyy-mm-dd"
        case _:
            cell.value = text = _text(value)[: limits.CELL_CHARACTERS]
            cell.data_type = "s"
            if guard(text) != text:
                cell.quotePrefix = True  # It stays text even after someone edits the cell.
            if "\n" in text:
                cell.alignment = _WRAPPED
    return cell


def _digits(decimals: int) -> str:
    return "#,##0" + ("." + "0" * min(decimals, 15) if decimals > 0 else "")
