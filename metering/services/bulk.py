"""Handing the database many rows in a few long parameters, which costs far less than binding each value."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import msgspec
from django.db import connection
from django.db.models.expressions import RawSQL

_POSTGRESQL_TYPES = {int: "bigint", str: "text", datetime: "timestamptz"}
_encode = msgspec.json.Encoder(enc_hook="".join).encode  # the hook is for subclasses of str, such as a period


def as_table(rows: Sequence[tuple[Any, ...]], **columns: type) -> tuple[str, list[Any]]:
    """A ``SELECT`` that yields these rows in their order under these column names, and its parameters."""
    if connection.vendor == "postgresql":
        cells = [f"unnest(%s::{_POSTGRESQL_TYPES[kind]}[]) AS {name}" for name, kind in columns.items()]
        arrays = [_array(values) for values in zip(*rows, strict=True)] or ["{}"] * len(columns)
        return f"SELECT {', '.join(cells)}", arrays
    cells = [f"json_extract(value, '$[{at}]') AS {name}" for at, name in enumerate(columns)]
    stamp = connection.ops.adapt_datetimefield_value
    rows = [tuple(stamp(cell) if isinstance(cell, datetime) else cell for cell in row) for row in rows]
    return f"SELECT {', '.join(cells)} FROM json_each(%s)", [_encode(rows).decode()]


def _array(values: Sequence[Any]) -> Any:
    """Where JSON needs no escape, it is PostgreSQL's own way of writing an array but for the brackets."""
    text = _encode(values).decode()
    return list(values) if "\\" in text else "{" + text[1:-1] + "}"


def among(values: Iterable[Any], kind: type = int) -> RawSQL:
    """The right side of an ``__in`` filter, for any number of values: more than SQLite would take as parameters."""
    return RawSQL(*as_table([(value,) for value in values], member=kind))
