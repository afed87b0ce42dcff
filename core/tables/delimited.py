"""CSV in its dialects: commas, semicolons, tabs or bars, with or without Excel's ``sep=`` line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from core.tables import limits
from core.tables.cells import Budget, Cell, Grid
from core.tables.problems import bad_file
from core.tables.text import clean, fold_keyword, unguard

_SEP_LINE = re.compile(r'"?sep=([,;\t|:^~])"?[,;\t ]*(?=[\r\n]|$)', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++")
# Exports write ="00123" to stop Excel from dropping the zeros.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_TOO_LONG = f"a cell has more than {limits.CELL_CHARACTERS:,} characters; look for a quotation mark that is not closed"
_BAD_QUOTE = 'a quotation mark is not closed, or text follows it; inside a quoted cell, write each " twice'


def read_delimited(file: str, text: str, headings: Collection[str]) -> Grid:
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() :]
    delimiter = declared[1] if declared else max(",;\t|", key=lambda option: _fit(text, option, headings))
    if text.count(delimiter) > 2 * limits.CELLS:
        raise bad_file(file, f"the file has more than {limits.CELLS:,} cells; split it")
    if text.count("\n") > 5 * limits.ROWS or text.count("\r") > 5 * limits.ROWS:
        raise bad_file(file, f"the file has more than {limits.ROWS:,} rows; split it")

    rows: dict[int, list[Cell]] = {}
    budget, number = Budget(file), 0
    records = csv.reader(_lines(file, text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for number, record in enumerate(records, start=1):
            if not any(record):
                continue
            budget.spend(len(record))
            if max(map(len, record)) > limits.CELL_CHARACTERS:
                raise bad_file(file, _TOO_LONG, number)
            cells: list[Cell] = [_cell(field) for field in record]
            if any(cells):
                rows[number] = cells
    except csv.Error as error:
        raise bad_file(file, _TOO_LONG if "limit" in str(error) else _BAD_QUOTE, number + 1) from None
    return Grid(rows, delimiter=delimiter, ends_mid_line=not text.endswith(("\n", "\r")))


def _lines(file: str, text: str) -> Iterator[str]:
    """The ``csv`` module splits a whole line before its cells can be counted."""
    for number, line in enumerate(_LINE.finditer(text), start=1):
        if line.end() - line.start() > limits.LINE_CHARACTERS:
            raise bad_file(file, f"line {number:,} has more than {limits.LINE_CHARACTERS:,} characters")
        yield line[0]


def _cell(field: str) -> str:
    text = clean(field)
    if text.startswith("'"):
        return unguard(text).strip()
    if text.startswith("=") and (match := _TEXT_FORMULA.fullmatch(text)):
        return match[1].strip()
    return text


def _fit(text: str, delimiter: str, headings: Collection[str]) -> tuple[int, int]:
    """How many known headings this delimiter finds in one row, or failing that, how many rows it cuts to one width."""
    found, widths = 0, Counter[int]()
    records = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for record in islice(filter(any, records), limits.ROWS_ABOVE_HEADER + 1):
            found = max(found, sum(fold_keyword(field) in headings for field in record))
            widths[len(record)] += len(record) > 1
    return found, 0 if found else max(widths.values(), default=0)
