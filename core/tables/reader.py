"""A CSV or xlsx file, read into typed rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from core.tables.cells import Cell, Grid
from core.tables.columns import Column, Converter, Kind
from core.tables.dates import DateStyle
from core.tables.decoding import decode
from core.tables.delimited import read_delimited
from core.tables.layout import cell_at, check_header, data_rows, find_header
from core.tables.numbers import NumberStyle
from core.tables.problems import BadCell, BadFile, Report, bad_file, quoted
from core.tables.source import ReadOptions, Source
from core.tables.text import fold_keyword
from core.tables.workbook import read_workbook

File = Source | str | PathLike[str]

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    b"%PDF-": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True, slots=True)
class Row:
    """``row["quantity"]``. ``values`` has every declared column; ``symbols`` has any "$" or "EUR" beside a number."""

    number: int
    values: dict[str, Any]
    symbols: dict[str, str]

    def __getitem__(self, column: str) -> Any:
        return self.values[column]


@dataclass
class Table:
    """``columns`` names the declared columns that the file has, in declared order. Rows with a problem are left out."""

    columns: list[str]
    rows: list[Row]
    report: Report

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def where(self, keep: Callable[[Row], bool]) -> "Table":
        """A copy with only some of the rows."""
        rows = [Row(row.number, row.values.copy(), row.symbols) for row in self.rows if keep(row)]
        return Table(self.columns, rows, self.report.copy())


def read_table(
    file: File, columns: Sequence[Column], options: ReadOptions = _NO_OPTIONS, *, refuse: bool = True
) -> Table:
    """Raises ``BadFile`` with every problem found.

    With ``refuse=False`` the problems of single rows stay in ``table.report``, so that the caller can add its own and
    then call ``table.report.refuse_if_any()``.
    """
    source = _source(file)
    report = Report(source.name)
    grids = _grids(source, options, columns, report)
    table = type_grid(_choose_sheet(grids, columns, source.name), columns, report, options)
    if refuse:
        report.refuse_if_any()
    return table


def read_grids(file: File, options: ReadOptions = _NO_OPTIONS, report: Report | None = None) -> list[Grid]:
    """The bare cells, with formulas worked out: one grid for a CSV file, one for each visible sheet of a workbook.

    For layouts that are not one plain table. Pick out the header and the rows, then pass them to ``type_grid``.
    """
    source = _source(file)
    return _grids(source, options, (), report or Report(source.name))


def type_grid(grid: Grid, columns: Sequence[Column], report: Report, options: ReadOptions = _NO_OPTIONS) -> Table:
    """A bad header is refused at once. The problems of single rows go into ``report``."""
    header = find_header(grid, columns)
    if not header:
        wanted = ", ".join(column.name for column in columns if not column.optional)
        state = "no header row was found" if grid.rows else "the file is empty"
        raise bad_file(report.file, f"{state}; it needs a header with the columns {wanted}")
    if not check_header(header, report):
        raise BadFile(report.problems, report.count)
    places, body = header.places, data_rows(grid, header, report)
    converter = _converter(body, places, grid.delimiter, options, report)
    defaults = {column.name: column.default for column in columns}
    rows = []
    for number, cells in body.items():
        row, problems = Row(number, defaults.copy(), {}), report.count
        for column, index in places.items():
            try:
                row.values[column.name], symbol = converter.convert(cell_at(cells, index), column, number)
            except BadCell as error:
                report.add(str(error), number, column.name)
                continue
            if symbol:
                row.symbols[column.name] = symbol
        if report.count == problems:
            rows.append(row)
    return Table([column.name for column in places], rows, report)


def _source(file: File) -> Source:
    return file if isinstance(file, Source) else Source.at(file)


def _grids(source: Source, options: ReadOptions, columns: Sequence[Column], report: Report) -> list[Grid]:
    if source.data.startswith(b"PK\x03\x04"):
        return read_workbook(source, options.sheet)
    for start, kind in _OTHER_FORMATS.items():
        if source.data.startswith(start):
            raise bad_file(source.name, f"this is {kind}; save the table as xlsx or CSV")
    headings = {fold_keyword(name) for column in columns for name in (column.name, *column.aliases)}
    return [read_delimited(source.name, decode(source, options.encoding, report), headings)]


def _choose_sheet(grids: list[Grid], columns: Sequence[Column], file: str) -> Grid:
    if len(grids) == 1:
        return grids[0]
    headers = [(grid, header) for grid in grids if (header := find_header(grid, columns))]
    complete = [grid for grid, header in headers if not header.missing]
    if len(complete) > 1:
        names = ", ".join(quoted(grid.sheet) for grid in complete)
        raise bad_file(file, f"several sheets have these columns ({names}); choose one with --sheet")
    if complete:
        return complete[0]
    return max(headers, key=lambda pair: len(pair[1].claims))[0] if headers else grids[0]


def _converter(
    body: dict[int, list[Cell]], places: dict[Column, int], delimiter: str | None, options: ReadOptions, report: Report
) -> Converter:
    def texts(*kinds: Kind) -> Iterator[tuple[int, str, bool]]:
        chosen = [(index, column.kind is Kind.MONTH) for column, index in places.items() if column.kind in kinds]
        for number, cells in body.items():
            for index, is_month in chosen:
                if (cell := cell_at(cells, index)) and isinstance(cell, str):
                    yield number, cell, is_month

    numbers = ((number, text) for number, text, _ in texts(Kind.WHOLE, Kind.DECIMAL))
    return Converter(
        NumberStyle(numbers, options.decimal, delimiter, report),
        DateStyle(texts(Kind.MONTH, Kind.DATE), options.date_order, report),
    )
