"""What the lines above and below a QuickBooks report say: which report it is, for which days, and made when."""

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

_MONTHS = {name[:3].lower(): number for number, name in enumerate(calendar.month_name) if name}
_PART = re.compile(r"(?P<month>[a-z]{3})[a-z]*|(?P<year>\d{4})|(?P<day>\d\d?)")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_SIDE = rf"(?:(?:{_MONTH}|\d{{4}}|\d\d?)[ ,]*){{1,3}}"
_SPAN = re.compile(rf"(?P<first>{_SIDE})(?:(?:[-–—]|to|through) ?(?P<last>{_SIDE}))?")
_STAMP = re.compile(rf"day,? (?P<date>(?P<month_first>{_MONTH} \d\d?)?(?:\d\d? {_MONTH})?,? \d{{4}})")
_REPORT = re.compile(r"\b(list|detail|details|ledger|journal|report|register|transactions|invoices)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Headings:
    titles: list[str]
    span: tuple[date, date] | None
    made_on: date | None
    is_american: bool  # its stamp puts the month before the day


def read_headings(above: list[str], below: list[str]) -> Headings:
    stamp = next(filter(None, (_STAMP.search(text.lower()) for text in [*below, *above])), None)
    made = _span(stamp["date"]) if stamp else None
    return Headings(
        titles=[text for text in above if _REPORT.search(text)],
        span=next(filter(None, map(_span, above)), None),
        made_on=made[0] if made else None,
        is_american=bool(stamp and stamp["month_first"]),
    )


def _span(text: str) -> tuple[date, date] | None:
    """``January 1-March 15, 2026``, ``1-15 January, 2026``, ``November 2025 - March 2026`` or ``March 2026``."""
    if match := _SPAN.fullmatch(text.lower().strip()):
        with suppress(KeyError, ValueError):
            first, last = _parts(match["first"]), _parts(match["last"] or match["first"])
            year, month = last["year"], last.get("month") or first["month"]
            starts = date(first.get("year", year), first.get("month", month), first.get("day", 1))
            return starts, date(year, month, last.get("day") or calendar.monthrange(year, month)[1])
    return None


def _parts(text: str) -> dict[str, int]:
    return {
        str(match.lastgroup): _MONTHS[match["month"]] if match["month"] else int(match[0])
        for match in _PART.finditer(text)
    }
