"""Copying the database out while it is in use, and into an empty one."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime
from pathlib import Path

from django.db import connection

from core.errors import Refusal

NAMES = {"sqlite": "database.sqlite3", "postgresql": "database.sql"}
_PAUSE = "INSERT INTO operations_restore (taken_at, stopped_at) VALUES ('{}', '{}')"
_VARIABLES = {
    "dbname": "PGDATABASE",
    "connect_timeout": "PGCONNECT_TIMEOUT",
    "target_session_attrs": "PGTARGETSESSIONATTRS",
    "channel_binding": "PGCHANNELBINDING",
    **{name: f"PG{name.upper()}" for name in "host port user password service passfile options".split()},
    **{name: f"PG{name.upper()}" for name in "sslmode sslcert sslkey sslrootcert".split()},
}


def dump(to: Path) -> None:
    """The database as it was at one moment."""
    if connection.vendor == "sqlite":
        copy_sqlite(Path(connection.settings_dict["NAME"]), to)
    else:
        _run("pg_dump", "--no-owner", "--no-privileges", "--file", str(to))


def refuse_unless_empty() -> None:
    if connection.introspection.table_names():
        raise Refusal(
            f"The database {connection.settings_dict['NAME']} is not empty, and a restore overwrites nothing. "
            "Set DATABASE_URL to a new database, or with SQLite METERBOOK_HOME to a new folder."
        )


def load(source: Path, *, taken_at: datetime, now: datetime) -> None:
    """All or nothing, and with the pause already in it, so that no worker ever sees it without."""
    times = [connection.ops.adapt_datetimefield_value(moment) for moment in (taken_at, now)]
    if connection.vendor == "sqlite":
        with closing(sqlite3.connect(source)) as copy, copy:
            copy.execute(_PAUSE.format(*times))
        connection.close()
        copy_sqlite(source, Path(connection.settings_dict["NAME"]))
    else:
        steps = "--file", str(source), "--command", "RESET search_path", "--command", _PAUSE.format(*times)
        _run("psql", "--no-psqlrc", "--quiet", "--single-transaction", "--set", "ON_ERROR_STOP=1", *steps)


def copy_sqlite(source: Path, to: Path) -> None:
    """Copying the file would miss what is still in its write-ahead log."""
    with closing(sqlite3.connect(source, timeout=30)) as original, closing(sqlite3.connect(to, timeout=30)) as copy:
        original.backup(copy)


def _run(program: str, *arguments: str) -> None:
    if not shutil.which(program):
        raise Refusal(f"{program} is not installed. Install PostgreSQL's client, of the server's version.")
    # In the environment, because anyone on the machine can read a command line.
    given = connection.get_connection_params()
    variables = {variable: str(given[name]) for name, variable in _VARIABLES.items() if given.get(name)}
    ended = subprocess.run(
        [program, "--no-password", *arguments], env=os.environ | variables, capture_output=True, text=True, check=False
    )
    if ended.returncode:
        raise Refusal(f"{program} failed: {' '.join(ended.stderr.split())[-600:]}")
