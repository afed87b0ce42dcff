"""Readers of single JSON values. Each returns the value as the ledger takes it, or raises ``ValueError`` with why."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from billing.pricing import MAX_QUANTITY
from core.periods import Period
from metering.models import MAX_EVENT_ID_LENGTH

LAST_YEAR = 2199
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The epoch's own day is left out: west of Greenwich it begins in 1969, and a time of 0 is a sender's mistake.
_EARLIEST, _END = _EPOCH + timedelta(days=1), datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC)
_YEARS = f"must be after 1 January 1970 and no later than {LAST_YEAR}"

_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_DIGITS = re.compile(r"[0-9]{1,15}")


def identifier(value: Any) -> str:
    if type(value) is int:
        value = str(value)
    elif type(value) is not str:
        raise ValueError("must be text or a whole number")
    if not 0 < len(value) <= MAX_EVENT_ID_LENGTH or value.isspace():
        raise ValueError(f"must have from 1 to {MAX_EVENT_ID_LENGTH} characters, and not only spaces")
    if not value.isprintable() and not is_text(value):
        raise ValueError("cannot hold a control character or half of a surrogate pair")
    return value


def is_text(value: str) -> bool:
    return not _NOT_TEXT.search(value)


def quantity(value: Any) -> int:
    """``5``, ``5.0`` and ``"5"`` can each mean only one thing, so all are taken."""
    if type(value) in (int, Decimal) and 0 <= value <= MAX_QUANTITY and value == int(value):
        return int(value)
    if type(value) is str and _DIGITS.fullmatch(value):
        return int(value)
    raise ValueError("must be a whole number of 0 or more, with at most 15 digits")


def period(value: Any) -> Period:
    try:
        month = Period(value)
    except (TypeError, ValueError):
        raise ValueError("must be a month written as YYYY-MM, such as 2026-01") from None
    if month.year > LAST_YEAR:
        raise ValueError(f"must be no later than {LAST_YEAR}")
    return month


def moment(value: Any) -> datetime:
    """An instant in UTC, to the microsecond. Finer digits are dropped, never rounded up into the next month."""
    if type(value) in (int, Decimal):
        if not _EARLIEST.timestamp() <= value < _END.timestamp():
            raise ValueError(f"{_YEARS}; a number is read as Unix seconds, not milliseconds")
        return _EPOCH + timedelta(microseconds=int(value * 1_000_000))
    try:
        instant = datetime.fromisoformat(value.upper())
    except (AttributeError, ValueError):
        raise ValueError("must be a time such as 2026-01-17T09:30:00Z, or a number of Unix seconds") from None
    if instant.tzinfo is None:
        raise ValueError("needs a time zone, as in 2026-01-17T09:30:00Z or 2026-01-17T18:30:00+09:00")
    if not _EARLIEST <= instant < _END:
        raise ValueError(_YEARS)
    return instant if instant.tzinfo is UTC else instant.astimezone(UTC)
