"""What a caller expects of a file's columns, and how a cell becomes a value of each kind."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import Enum, auto
from typing import Any

from django.core.exceptions import ValidationError
from django.core.validators import validate_email

from core.periods import Period
from core.tables import limits
from core.tables.cells import Cell, Unreadable
from core.tables.dates import DateStyle
from core.tables.numbers import NumberStyle, lost_digits, tidy
from core.tables.problems import BadCell, quoted
from core.tables.text import fold_keyword

_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|#{3,})")
_SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
_WHOLE_WITH_POINT = re.compile(r"([0-9]+)\.00?")
_NAMED_ADDRESS = re.compile(r'(?:"[^"]{0,200}"|[^,;<>@\n]{0,200}) ?<([^<>]{1,320})>')


class Kind(Enum):
    TEXT = auto()  # str, on one line
    LINES = auto()  # str, with its line breaks
    ID = auto()  # str, with its leading zeros
    WHOLE = auto()  # int, from 0, of up to 15 digits
    DECIMAL = auto()  # Decimal
    MONTH = auto()  # Period
    DATE = auto()  # date
    CHOICE = auto()  # one of the column's choices
    EMAILS = auto()  # tuple of str


@dataclass(frozen=True)
class Column:
    """An ``optional`` column may be absent or blank; a ``blank`` one must be there. Either gives ``default``."""

    name: str
    kind: Kind = Kind.TEXT
    aliases: tuple[str, ...] = ()
    optional: bool = False
    blank: bool = False
    default: Any = None
    choices: tuple[str, ...] = ()
    max_length: int | None = None

    @property
    def needs_value(self) -> bool:
        return not (self.optional or self.blank)

    @property
    def is_numeric(self) -> bool:
        return self.kind in (Kind.WHOLE, Kind.DECIMAL)


@dataclass
class Converter:
    numbers: NumberStyle
    dates: DateStyle

    def convert(self, cell: Cell, column: Column, row: int) -> tuple[Any, str]:
        """The value, and the currency symbol that stood beside it."""
        if isinstance(cell, Unreadable):
            raise BadCell(cell.cause)
        if cell == "":
            if column.needs_value:
                raise BadCell("the cell is empty")
            return column.default, ""
        if isinstance(cell, str) and _ERROR.fullmatch(cell):
            raise BadCell(f"the cell holds the spreadsheet error {quoted(cell)}")
        if column.is_numeric:
            return self._number(cell, column, row)
        if column.kind in (Kind.MONTH, Kind.DATE):
            return self._date(cell, month=column.kind is Kind.MONTH), ""
        if column.kind is Kind.EMAILS:
            return _emails(str(cell)), ""
        if column.kind is Kind.CHOICE:
            return _choice(str(cell), column), ""
        return _text(cell, column), ""

    def _number(self, cell: str | Decimal | date, column: Column, row: int) -> tuple[int | Decimal, str]:
        if isinstance(cell, date):
            raise BadCell(f"the cell holds the date {cell}, not a number; format it as a number and enter it again")
        whole = column.kind is Kind.WHOLE
        value, symbol = self.numbers.read(cell, whole=whole, row=row) if isinstance(cell, str) else (cell, "")
        value = tidy(value)
        if not whole:
            return value, symbol
        if symbol:
            raise BadCell(f"{quoted(cell)} is an amount of money, not a count")
        if value < 0:
            raise BadCell(f"{quoted(cell)} is negative")
        if value != int(value):
            raise BadCell(f"{quoted(cell)} is not a whole number")
        return int(value), ""

    def _date(self, cell: str | Decimal | date, *, month: bool) -> date | Period:
        day = cell if isinstance(cell, date) else self.dates.read(str(cell), month=month)
        if not 1970 <= day.year < 2200:
            raise BadCell(f"{quoted(cell)} is not between 1970 and 2199")
        return Period.of(day) if month else day.date() if isinstance(day, datetime) else day


def _text(cell: str | Decimal | date, column: Column) -> str:
    text = f"{cell:f}" if isinstance(cell, Decimal) else str(cell)
    if column.kind is Kind.ID:
        if isinstance(cell, date):
            raise BadCell(f"the spreadsheet has made a date of this id ({cell}); format it as text and enter it again")
        if isinstance(cell, Decimal) and cell.adjusted() >= limits.WHOLE_DIGITS:
            raise BadCell(f"{text} has lost digits, as a spreadsheet keeps 15; format it as text and enter it again")
        if _SCIENTIFIC.fullmatch(text):
            raise BadCell(lost_digits(text))
        if match := _WHOLE_WITH_POINT.fullmatch(text):
            text = match[1]
    lines = text.split("\n") if column.kind is Kind.LINES else [text]
    text = "\n".join(" ".join(line.split()) for line in lines if line.strip())
    if column.max_length and len(text) > column.max_length:
        raise BadCell(f"{quoted(text)} is longer than {column.max_length} characters")
    return text


def _choice(text: str, column: Column) -> str:
    key = fold_keyword(text)
    for choice in column.choices:
        if fold_keyword(choice) == key:
            return choice
    raise BadCell(f"{quoted(text)} is not one of: {', '.join(column.choices)}")


def _emails(text: str) -> tuple[str, ...]:
    found: dict[str, str] = {}
    for part in re.findall(r"[^\s,;]+", _NAMED_ADDRESS.sub(r" \1 ", text) if "<" in text else text):
        address = part.removeprefix("mailto:")
        try:
            validate_email(address)
        except ValidationError:
            raise BadCell(f"{quoted(part)} is not an email address") from None
        found.setdefault(address.casefold(), address)
    if not found:
        raise BadCell(f"{quoted(text)} is not an email address")
    return tuple(found.values())
