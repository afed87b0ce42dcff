"""Opening a stand-in's SQLite file, which several processes may do at once."""

import sqlite3
import time


def use_wal(db: sqlite3.Connection) -> None:
    """SQLite does not wait for the lock that this takes."""
    for attempts_left in reversed(range(500)):
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError:
            if not attempts_left:
                raise
            time.sleep(0.01)
