"""What each process of the command does: one seed after another, each on an empty database."""

import os
import sqlite3
import tempfile
import time
from functools import cache
from pathlib import Path


@cache
def empty_database():
    """Set Django up in a throwaway folder, and keep a copy of its migrated database."""
    os.environ.update(DJANGO_SETTINGS_MODULE="tests.settings", DATABASE_URL="", REDIS_URL="")
    import django
    from django.core.management import call_command
    from django.db import connection

    from config.processes import collect_garbage_rarely

    django.setup()
    call_command("migrate", verbosity=0)
    collect_garbage_rarely()
    copy = sqlite3.connect(":memory:")
    connection.connection.backup(copy)
    return copy


def run(seed, months, accounts):
    empty = empty_database()
    from django.db import connection

    from tests.faults.year import simulate

    connection.ensure_connection()
    empty.backup(connection.connection)
    began = time.process_time()
    with tempfile.TemporaryDirectory(prefix="meterbook-faults-") as folder:
        outcome = simulate(seed, Path(folder), months=months, accounts=accounts)
    return vars(outcome) | {"digest": outcome.digest, "seconds": time.process_time() - began}
