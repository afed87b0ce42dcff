"""The cells of an xlsx workbook, as its user sees them."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import openpyxl

from core.tables import limits
from core.tables.archive import check_archive
from core.tables.cells import Budget, Cell, Grid, Unreadable
from core.tables.formulas import Calculator, Place, without_result
from core.tables.problems import BadFile, bad_file, quoted
from core.tables.source import Source
from core.tables.text import clean, fold

_PADDED = re.compile(r"0[0 -]*0")
# Typing "=Equal Press" into a cell makes a formula that has no result but is plainly a name.
_WORDS = re.compile(r"=[^\W\d_]+(?: [^\W\d_]+\.?)+")
_LAST_ROW = 1_048_576


def read_workbook(source: Source, sheet: str | None) -> list[Grid]:
    """Every visible sheet, or the one that is named."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of each feature that it would lose on saving
            check_archive(source)
            return _read_sheets(source, sheet)
    except BadFile:
        raise
    except Exception as error:  # zipfile, the XML parsers and openpyxl share no error class
        raise bad_file(source.name, "the workbook is damaged; open it and save it again as xlsx or CSV") from error


def _read_sheets(source: Source, wanted: str | None) -> list[Grid]:
    def load(*, results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=results, keep_links=False)

    budget, grids = Budget(source.name), []
    with closing(load(results=False)) as book:
        if wanted:
            sheets = [sheet for sheet in book.worksheets if fold(sheet.title) == fold(wanted)]
        else:
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if not sheets:
            names = ", ".join(map(quoted, book.sheetnames))
            raise bad_file(source.name, f"choose one of the workbook's sheets with --sheet: {names}")
        results = None
        for sheet in sheets:
            rows, formulas = _read_cells(sheet, budget)
            if formulas:
                results = results or load(results=True)
                _settle_formulas(rows, formulas, results[sheet.title], source.name)
            filled = {number: cells for number, cells in rows.items() if any(cell != "" for cell in cells)}
            grids.append(Grid(filled, sheet=sheet.title))
    return grids


def _rows(sheet: Any, file: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs declare a size that would cut the table short.
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        seen += len(row)
        if number > _LAST_ROW or seen > 4 * limits.CELLS:
            raise bad_file(file, "the sheet reaches too far down or to the right; save the table alone, as CSV")
        yield number, row


def _read_cells(sheet: Any, budget: Budget) -> tuple[dict[int, list[Cell]], dict[Place, str]]:
    rows, formulas = {}, {}
    for number, row in _rows(sheet, budget.file):
        cells: list[Cell] = []
        for index, cell in enumerate(row):
            if cell.value is None:
                continue
            cells.extend([""] * (index - len(cells)))
            if cell.data_type == "f":
                formulas[number, index] = formula = str(getattr(cell.value, "text", cell.value))
                cells.append(without_result(formula))
            else:
                cells.append(_value(cell))
        if cells:
            budget.spend(len(cells))
            rows[number] = cells
    return rows, formulas


def _settle_formulas(rows: dict[int, list[Cell]], formulas: dict[Place, str], results: Any, file: str) -> None:
    saved = {
        (number, index): _value(cell)
        for number, row in _rows(results, file)
        for index, cell in enumerate(row)
        if (number, index) in formulas and (cell.value is not None or cell.data_type == "str")
    }
    # Programs that calculate nothing save 0 for every formula. A 0 is believed only beside some other result.
    calculated = any(isinstance(value, Decimal | date | str) and value for value in saved.values())
    pending = {}
    for (number, index), formula in formulas.items():
        result = saved.get((number, index))
        if _WORDS.fullmatch(formula) and (not result or isinstance(result, Unreadable)):
            rows[number][index] = clean(formula)
        elif result is None or result == 0:
            pending[number, index] = formula
        else:
            rows[number][index] = result
    zeros = [place for place in pending if place in saved] if calculated else []
    Calculator(rows, pending).run()
    for number, index in zeros:
        if isinstance(rows[number][index], Unreadable):
            rows[number][index] = Decimal(0)


def _value(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the spreadsheet error {quoted(value)}")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(value, cell.number_format or "")
    if isinstance(value, datetime):
        return value.date() if value.time() == time() else value
    if isinstance(value, date):
        return value
    text = "" if value is None else str(value)
    if len(text) > limits.CELL_CHARACTERS:
        return Unreadable(f"the cell has more than {limits.CELL_CHARACTERS:,} characters")
    return clean(text.replace("_x000D_", "\r"))


def _number(value: float, number_format: str) -> Cell:
    if not abs(value) < 1e30:
        return Unreadable("the number is too large")
    if value == int(value):
        pattern = number_format.replace("\\", "")
        if value >= 0 and _PADDED.fullmatch(pattern) and len(str(int(value))) <= pattern.count("0") <= 15:
            digits = iter(str(int(value)).zfill(pattern.count("0")))
            return "".join(next(digits) if char == "0" else char for char in pattern)
        return Decimal(int(value))
    # A spreadsheet shows 15 digits. Subtraction leaves noise further up: 100.1 - 100 is 0.0999999999999943.
    short = f"{value:.9g}"
    noisy = abs(value) < 1e6 and math.isclose(float(short), value, rel_tol=1e-12)
    return Decimal(short if noisy else f"{value:.15g}")
