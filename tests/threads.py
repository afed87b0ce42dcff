import threading
from concurrent.futures import ThreadPoolExecutor

from django.db import connection


def at_once(count, action):
    """The results of ``action(0)``, ``action(1)`` and so on, each in a thread with its own connection."""
    start = threading.Barrier(count)

    def run(number):
        try:
            try:
                connection.ensure_connection()
            finally:
                start.wait()
            return action(number)
        finally:
            connection.close()

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))
