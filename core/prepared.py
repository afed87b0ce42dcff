"""Running one hot query on PostgreSQL in a single round trip, with no planning.

Through Django it would take two, since a kept connection is tested first, and planning would cost more than running it.
"""

import logging
import sys
from collections.abc import Sequence
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections

logger = logging.getLogger(__name__)

# What a connection pooler that does not carry prepared statements over gives.
_POOLED = (psycopg.errors.InvalidSqlStatementName, psycopg.errors.DuplicatePreparedStatement)


class PreparedQuery:
    """For a query that only reads. Whatever goes wrong, it is run again in the ordinary way."""

    def __init__(self, sql: str) -> None:
        self.sql, self.may_prepare = sql, True

    def rows(self, values: Sequence[Any]) -> list[tuple[Any, ...]]:
        database: Any = connections[DEFAULT_DB_ALIAS]
        if database.vendor == "postgresql" and database.connection and self.may_prepare and database.autocommit:
            try:
                return self._prepared(database.connection, values)
            except psycopg.Error as error:
                logger.info("A prepared query failed: %r", error)
                self.may_prepare = not isinstance(error, _POOLED)
                database.close()
        with database.cursor() as cursor:
            cursor.execute(self.sql, values)
            return cursor.fetchall()

    def _prepared(self, connection: Any, values: Sequence[Any]) -> list[tuple[Any, ...]]:
        cursor = vars(connection).get("_prepared_cursor")
        if cursor is None:  # a cursor remembers how to convert its values, so it is kept with its connection
            cursor = connection._prepared_cursor = psycopg.Cursor(connection)
            if connection.prepare_threshold is None:  # Django's "never", which would overrule `prepare`
                connection.prepare_threshold = sys.maxsize
        return cursor.execute(self.sql, values, prepare=True).fetchall()
