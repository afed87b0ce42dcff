"""Handing the database many rows as one JSON parameter, which costs far less than binding each value."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import msgspec
from django.db import connection
from django.db.models.expressions import RawSQL

_POSTGRESQL_TYPES = {int: "bigint", str: "text", datetime: "timestamptz"}
_encode = msgspec.json.Encoder(enc_hook="".join).encode  # the hook is for subclasses of str, such as a period


def as_table(rows: Sequence[tuple[Any, ...]], **columns: type) -> tuple[str, str]:
    """A ``SELECT`` that yields these rows in their order under these column names, and its one parameter."""
    if connection.vendor == "postgresql":
        cells = [f"(value->>{at})::{_POSTGRESQL_TYPES[kind]}" for at, kind in enumerate(columns.values())]
        source = "jsonb_array_elements(%s::jsonb)"
    else:
        cells = [f"json_extract(value, '$[{at}]')" for at in range(len(columns))]
        source = "json_each(%s)"
        stamp = connection.ops.adapt_datetimefield_value
        rows = [tuple(stamp(cell) if isinstance(cell, datetime) else cell for cell in row) for row in rows]
    selected = ", ".join(f"{cell} AS {name}" for cell, name in zip(cells, columns, strict=True))
    return f"SELECT {selected} FROM {source}", _encode(rows).decode()


def among(values: Iterable[Any], kind: type = int) -> RawSQL:
    """The right side of an ``__in`` filter, for any number of values: more than SQLite would take as parameters."""
    table, parameter = as_table([(value,) for value in values], member=kind)
    return RawSQL(table, [parameter])
