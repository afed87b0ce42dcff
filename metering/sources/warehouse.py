"""Running the operator's query on Redshift or PostgreSQL."""

from pathlib import Path
from typing import Any

import psycopg
from django.conf import settings
from psycopg.conninfo import conninfo_to_dict

from core.errors import Refusal
from core.models import Merchant
from core.periods import Period

COLUMNS = ("account_id", "usage_type", "quantity")
MONTH_PARAMETERS = ("period", "first_day", "next_first_day", "starts_at", "ends_at")
# More rows than this are raw events, which belong in a GROUP BY.
MOST_ROWS = 500_000


class SourceUnavailable(Exception):
    """Worth trying again."""


def query() -> str:
    if not settings.USAGE_SOURCE_URL:
        raise Refusal("No usage source is set. Set USAGE_SOURCE_URL and USAGE_SOURCE_QUERY_FILE.")
    text = settings.USAGE_SOURCE_QUERY
    if path := settings.USAGE_SOURCE_QUERY_FILE:
        try:
            text = Path(path).read_text(encoding="utf-8-sig")
        except (OSError, UnicodeDecodeError) as error:
            raise Refusal(f"USAGE_SOURCE_QUERY_FILE cannot be read: {error}") from None
    if not text.strip():
        raise Refusal("The usage source has no query. Set USAGE_SOURCE_QUERY or USAGE_SOURCE_QUERY_FILE.")
    if not any(f"%({name})s" in text for name in MONTH_PARAMETERS):
        names = ", ".join(f"%({name})s" for name in MONTH_PARAMETERS)
        raise Refusal(f"The usage query would give every month the same totals. Use one of {names} in it.")
    return text


def serves(merchant: Merchant) -> bool:
    """Account ids mean nothing across merchants, so a query that names no merchant is the default one's."""
    return bool(settings.USAGE_SOURCE_URL) and (merchant.is_default or "%(merchant)s" in query())


def fetch(merchant: Merchant, period: Period) -> list[tuple[Any, Any, Any]]:
    """The query's rows for a month, as ``COLUMNS``."""
    text = query()
    values = (
        str(period),
        period.first_day,
        period.next.first_day,
        period.starts_at(merchant.zone),
        period.ends_at(merchant.zone),
    )
    parameters = dict(zip(MONTH_PARAMETERS, values, strict=True), merchant=merchant.slug)
    try:
        with connect() as connection:
            connection.execute("SET statement_timeout TO %s", [settings.USAGE_SOURCE_TIMEOUT_SECONDS * 1000])
            connection.execute("BEGIN READ ONLY")
            cursor = connection.execute(text, parameters)
            names = [column.name.lower() for column in cursor.description or ()]
            if missing := [name for name in COLUMNS if name not in names]:
                raise Refusal(f"The usage query returns no column {', '.join(missing)}. Name each with AS.")
            if cursor.rowcount > MOST_ROWS:
                raise Refusal(f"The usage query returned {cursor.rowcount:,} rows. Add them up with GROUP BY.")
            account, usage_type, quantity = (names.index(name) for name in COLUMNS)
            return [(row[account], row[usage_type], row[quantity]) for row in cursor]
    except psycopg.OperationalError as error:
        raise SourceUnavailable(f"The usage source did not answer: {_one_line(error)}") from None
    except psycopg.Error as error:
        raise Refusal(f"The usage query failed: {_one_line(error)}") from None


def connect() -> psycopg.Connection[Any]:
    """Redshift refuses prepared statements and some server-side parameters, and calls its encoding UNICODE."""
    url = settings.USAGE_SOURCE_URL
    if is_redshift := url.startswith("redshift://"):
        url = url.replace("redshift", "postgresql", 1)
    try:
        given = conninfo_to_dict(url)
    except psycopg.Error:  # its message would repeat the password
        raise Refusal("USAGE_SOURCE_URL must be like postgresql://user:password@host:5439/name.") from None
    options: dict[str, Any] = {"connect_timeout": 15, **({"port": 5439} if is_redshift else {}), **given}
    options["client_encoding"] = "utf8"
    return psycopg.connect(autocommit=True, prepare_threshold=None, cursor_factory=psycopg.ClientCursor, **options)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())
