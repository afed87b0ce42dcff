"""SQLite settings for a simulation, whose processes all write many small changes at once."""

import time
from collections.abc import Callable
from typing import Any

from django.db import OperationalError, connection

PATIENCE_SECONDS = 60


def hurry() -> None:
    """For this connection. A power cut could then lose the last moments of a simulation, but damage nothing."""
    if connection.vendor == "sqlite":
        with connection.cursor() as cursor:
            cursor.execute("PRAGMA synchronous=NORMAL")
            cursor.execute("PRAGMA busy_timeout=0")
        connection.execute_wrappers.append(_wait_in_short_steps)


def _wait_in_short_steps(execute: Callable[..., Any], *arguments: Any) -> Any:
    """SQLite's own wait for the write lock sleeps ever longer, and so sleeps through most of its chances."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return execute(*arguments)
        except OperationalError as error:
            if "database is locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.0004)
