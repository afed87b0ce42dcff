"""The one reader and the one writer of CSV and xlsx files. Nothing here touches the database."""

from core.tables.cells import Cell, Grid, Unreadable
from core.tables.columns import Column, Kind
from core.tables.problems import BadFile, Problem, Report
from core.tables.reader import Row, Table, read_grids, read_table, type_grid
from core.tables.source import ReadOptions, Source
from core.tables.text import fold
from core.tables.writer import Amount, Sheet, Strong, to_csv, to_xlsx

__all__ = [
    "Amount",
    "BadFile",
    "Cell",
    "Column",
    "Grid",
    "Kind",
    "Problem",
    "ReadOptions",
    "Report",
    "Row",
    "Sheet",
    "Source",
    "Strong",
    "Table",
    "Unreadable",
    "fold",
    "read_grids",
    "read_table",
    "to_csv",
    "to_xlsx",
    "type_grid",
]
