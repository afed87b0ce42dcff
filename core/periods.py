"""A period is a calendar month in the merchant's time zone: start included, end excluded."""

import calendar
import re
from collections.abc import Iterator
from datetime import date, datetime, tzinfo
from typing import Self

_SHAPE = re.compile(r"(19[7-9]\d|2\d\d\d)-(0[1-9]|1[0-2])", re.ASCII)


class Period(str):
    """``Period("2026-01")``. It is its own text, so it sorts, compares and travels through JSON and SQL as it is."""

    __slots__ = ()

    def __new__(cls, text: str) -> Self:
        if not _SHAPE.fullmatch(text):
            raise ValueError(f"{text!r} is not a month; write it as YYYY-MM, such as 2026-01")
        return super().__new__(cls, text)

    @classmethod
    def of(cls, day: date) -> Self:
        return cls(f"{day.year:04d}-{day.month:02d}")

    @classmethod
    def containing(cls, moment: datetime, zone: tzinfo) -> Self:
        return cls.of(moment.astimezone(zone))

    @property
    def year(self) -> int:
        return int(self[:4])

    @property
    def month(self) -> int:
        return int(self[5:])

    def shift(self, months: int) -> "Period":
        year, month = divmod(self.year * 12 + self.month - 1 + months, 12)
        return Period.of(date(year, month + 1, 1))

    def back(self, months: int) -> "Period":
        """So many months earlier, but never before the earliest month that there is."""
        return self.shift(-min(months, (self.year - EARLIEST.year) * 12 + self.month - 1))

    @property
    def next(self) -> "Period":
        return self.shift(1)

    @property
    def previous(self) -> "Period":
        return self.shift(-1)

    def through(self, last: "Period") -> Iterator["Period"]:
        period = self
        while period <= last:
            yield period
            period = period.next

    @property
    def first_day(self) -> date:
        return date(self.year, self.month, 1)

    @property
    def last_day(self) -> date:
        return date(self.year, self.month, calendar.monthrange(self.year, self.month)[1])

    def starts_at(self, zone: tzinfo) -> datetime:
        return datetime(self.year, self.month, 1, tzinfo=zone)

    def ends_at(self, zone: tzinfo) -> datetime:
        return self.next.starts_at(zone)

    @property
    def label(self) -> str:
        """``January 2026``."""
        return f"{calendar.month_name[self.month]} {self.year}"


EARLIEST = Period("1970-01")
