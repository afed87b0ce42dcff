"""Triggers by which the database itself refuses to change or remove an audit entry.

They are put in place after every ``migrate`` and not by a migration: an empty database skips those, and SQLite drops
a table's triggers whenever a migration rebuilds it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.db import connection, transaction

TABLE = "core_auditentry"
REFUSAL = "The audit log is append-only."

_ABORT = f"BEGIN SELECT RAISE(ABORT, '{REFUSAL}'); END"
_FUNCTION = f"""
    CREATE OR REPLACE FUNCTION audit_refuse() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{REFUSAL}'; END $$
"""
_TRIGGERS = {
    "sqlite": {
        "audit_no_update": f"BEFORE UPDATE ON {TABLE} {_ABORT}",
        "audit_no_delete": f"BEFORE DELETE ON {TABLE} {_ABORT}",
        # INSERT OR REPLACE removes a row without firing the trigger above.
        "audit_no_replace": f"BEFORE INSERT ON {TABLE} WHEN EXISTS (SELECT 1 FROM {TABLE} WHERE id = NEW.id) {_ABORT}",
    },
    "postgresql": {
        "audit_no_change": f"BEFORE UPDATE OR DELETE ON {TABLE} FOR EACH ROW EXECUTE FUNCTION audit_refuse()",
        "audit_no_truncate": f"BEFORE TRUNCATE ON {TABLE} EXECUTE FUNCTION audit_refuse()",
    },
}
_PRESENT = {
    "sqlite": f"SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = '{TABLE}'",
    "postgresql": f"SELECT tgname FROM pg_trigger WHERE tgrelid = to_regclass('{TABLE}') AND tgenabled <> 'D'",
}


def missing() -> list[str]:
    with connection.cursor() as cursor:
        cursor.execute(_PRESENT[connection.vendor])
        return sorted(_TRIGGERS[connection.vendor].keys() - {name for (name,) in cursor.fetchall()})


def install(**signal: Any) -> None:
    if not (names := missing()) or TABLE not in connection.introspection.table_names():
        return
    with transaction.atomic(), connection.cursor() as cursor:
        _drop(names)  # one that is only switched off
        if connection.vendor == "postgresql":
            cursor.execute(_FUNCTION)
        for name in names:
            cursor.execute(f"CREATE TRIGGER {name} {_TRIGGERS[connection.vendor][name]}")


@contextmanager
def lifted() -> Iterator[None]:
    """Only for emptying or replacing the whole database."""
    _drop(list(_TRIGGERS[connection.vendor]))
    try:
        yield
    finally:
        install()


def _drop(names: list[str]) -> None:
    with connection.cursor() as cursor:
        for name in names:
            cursor.execute(f"DROP TRIGGER IF EXISTS {name}" + (f" ON {TABLE}" * (connection.vendor == "postgresql")))
