"""Rows to CSV or xlsx. Numbers stay numbers, and users' text never becomes a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from functools import cache
from itertools import chain, islice
from typing import Any

from babel.numbers import get_currency_symbol
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from core import money
from core.tables import limits
from core.tables.text import guard, without_controls

_MEASURED_ROWS = 500
_HEADER_FONT = Font(name="Calibri", size=11, bold=True)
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
    is_list: bool = True  # False for a statement, whose rows must not be sorted or filtered


class Strong(tuple[Any, ...]):
    """A row that is bold in a workbook."""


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
        widest = max([len(heading) + 4, *(_width(row[index]) for row in measured if index < len(row))])
        page.column_dimensions[get_column_letter(index + 1)].width = min(max(widest + 2, 10), 60)
    page.freeze_panes = "A2"
    page.page_setup.orientation, page.page_setup.fitToHeight = "landscape" if sheet.is_list else "portrait", 0
    page.print_options.gridLines = sheet.is_list
    page.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    page.print_title_rows = "1:1"

    header = [_xlsx_cell(page, heading, zone) for heading in sheet.headings]
    for index, cell in enumerate(header):
        cell.font, cell.fill = _HEADER_FONT, _HEADER_FILL
        if any(
            isinstance(value, Amount | int | Decimal | date) for row in measured for value in row[index : index + 1]
        ):
            cell.alignment = Alignment(horizontal="right", indent=2 * sheet.is_list)  # clear of the filter's button
    page.append(header)
    last = 1
    for row in chain(measured, rows):
        is_strong = isinstance(row, Strong)
        cells = [value if _is_plain(value) and not is_strong else _xlsx_cell(page, value, zone) for value in row]
        for cell in cells if is_strong else ():
            cell.font = _HEADER_FONT
        page.append(cells)
        last += 1
    if sheet.is_list:
        page.auto_filter.ref = f"A1:{get_column_letter(max(len(header), 1))}{last}"


def _is_plain(value: Any) -> bool:
    """It needs no format and cannot pass for a formula or an error. openpyxl writes a bare value much faster."""
    if type(value) is str:
        return value[:1].isalnum() and value.isprintable() and len(value) <= limits.CELL_CHARACTERS
    return value is None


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
            cell.value = money.to_major(value.minor, value.currency)
            cell.number_format = _money_format(value.currency)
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


@cache
def _money_format(currency: str) -> str:
    digits = _digits(money.exponent(currency))
    symbol = get_currency_symbol(currency, money.DEFAULT_LOCALE)
    prefix = f'"{symbol} "' if symbol.isalpha() else f'"{symbol}"'
    return f"{prefix}{digits};-{prefix}{digits}"


def _digits(decimals: int) -> str:
    return "#,##0" + ("." + "0" * min(decimals, 15) if decimals > 0 else "")
