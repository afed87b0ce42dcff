"""Whether the database is ready for use, and making it so."""

import fcntl
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.recorder import MigrationRecorder

from core.errors import Refusal

_ADVISORY_LOCK = int.from_bytes(b"meterbk")


def prepare(*, upgrade: bool = False) -> None:
    """Set up an empty database. One from an earlier release is migrated only with ``upgrade``."""
    with migration_lock():
        empty, pending = is_empty(), pending_migrations()
    if pending and not empty:
        if not upgrade:
            raise Refusal("The database is from an earlier release. Back it up, then run `meterbook migrate`.")
        print("Migrating the database...", file=sys.stderr)
    elif pending and sys.stderr.isatty():
        print("Setting up the database...", file=sys.stderr)
    if pending:
        call_command("migrate", verbosity=0, interactive=False)


def is_empty() -> bool:
    return not MigrationRecorder(connection).applied_migrations()


def pending_migrations() -> list[str]:
    executor = MigrationExecutor(connection)
    return [str(migration) for migration, _ in executor.migration_plan(executor.loader.graph.leaf_nodes())]


@contextmanager
def migration_lock() -> Iterator[None]:
    """One process at a time. The lock goes with a process that is killed."""
    if connection.vendor == "sqlite":
        # Taken before connecting: two processes that switch a new file to WAL together do not wait for each other.
        try:
            file = open(f"{connection.settings_dict['NAME']}.lock", "a")  # noqa: SIM115
        except OSError as error:
            raise Refusal(
                f"The database {connection.settings_dict['NAME']} cannot be used: {error.strerror}."
            ) from None
        with file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [_ADVISORY_LOCK])
    try:
        yield
    finally:
        if connection.connection is not None and connection.is_usable():
            with connection.cursor() as cursor:
                cursor.execute("SELECT pg_advisory_unlock(%s)", [_ADVISORY_LOCK])
