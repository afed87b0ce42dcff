"""A file's cells, before any column gives them a meaning."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from core.tables import limits
from core.tables.problems import bad_file


@dataclass(frozen=True)
class Unreadable:
    """A spreadsheet error, or a formula with no known result. It is a problem only in a column that is read."""

    cause: str


# Text is cleaned and trimmed, and "" is an empty cell. Only workbooks give the other types.
Cell = str | Decimal | date | Unreadable


@dataclass
class Grid:
    """The rows that are not blank, by the number that a spreadsheet shows beside them. Rows may differ in length."""

    rows: dict[int, list[Cell]]
    delimiter: str | None = None
    sheet: str | None = None
    ends_mid_line: bool = False


class Budget:
    """Counts rows and cells as they are read, and refuses the file at the first one too many."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.rows = self.cells = 0

    def spend(self, cells: int) -> None:
        self.rows += 1
        self.cells += cells
        if self.rows > limits.ROWS:
            raise bad_file(self.file, f"the file has more than {limits.ROWS:,} rows; split it")
        if self.cells > limits.CELLS:
            raise bad_file(self.file, f"the file has more than {limits.CELLS:,} cells; split it")
