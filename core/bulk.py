"""Inserting years of history. ``bulk_create`` spends most of its time compiling each value into SQL."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections, models

# Drivers bind the values of these as they are.
_PLAIN = (models.BooleanField, models.ForeignKey, models.IntegerField, models.TextField)


def insert(rows: Sequence[Any]) -> None:
    """New rows of one model, which are not told their ids."""
    if not rows:
        return
    meta, database = rows[0]._meta, connections[DEFAULT_DB_ALIAS]
    fields = [field for field in meta.concrete_fields if not field.primary_key]
    to_prepare = [(place, field) for place, field in enumerate(fields) if not isinstance(field, _PLAIN)]
    values_of = attrgetter(*(field.attname for field in fields))
    table = [list(values_of(row)) for row in rows]
    for values in table:
        for place, field in to_prepare:
            if values[place] is not None and not (type(values[place]) is str and type(field) is models.CharField):
                values[place] = field.get_db_prep_save(values[place], database)
    quote = database.ops.quote_name
    columns, marks = ", ".join(quote(field.column) for field in fields), ", ".join(["%s"] * len(fields))
    with database.cursor() as cursor:
        cursor.executemany(f"INSERT INTO {quote(meta.db_table)} ({columns}) VALUES ({marks})", table)
