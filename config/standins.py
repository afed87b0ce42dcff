"""Starts the stand-ins for Stripe and QuickBooks, and tells the settings, and every child process, where they are."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from django.conf import settings

from config import ports, processes
from core.errors import Refusal
from sandbox.clock import Clock

if TYPE_CHECKING:
    from sandbox.quickbooks import QuickBooksSandbox
    from sandbox.stripe import StripeSandbox

STRIPE_URL_VARIABLE = "METERBOOK_SANDBOX_STRIPE_URL"
QUICKBOOKS_URL_VARIABLE = "METERBOOK_SANDBOX_QUICKBOOKS_URL"


@cache
def stripe() -> "StripeSandbox":
    """This process's stand-in, started on first use. It acts on the time only when ticked or run in the background."""
    sandbox = _open(settings.SANDBOX_DIR, settings.CLOCK_FILE)
    _announce(sandbox.start())
    return sandbox


@cache
def quickbooks() -> "QuickBooksSandbox":
    sandbox = _open_quickbooks(settings.SANDBOX_DIR, settings.CLOCK_FILE, stripe().url)
    settings.QUICKBOOKS_STAND_IN = os.environ[QUICKBOOKS_URL_VARIABLE] = sandbox.start()
    return sandbox


@cache
def start_apart() -> subprocess.Popen[str]:
    """Run the stand-in in a process of its own, for a server that forks: a fork would copy its locks but no threads.

    It ends when its input closes, which is when this process and all of its forks have gone.
    """
    host = subprocess.Popen(
        processes.python("config.standins", str(settings.SANDBOX_DIR), settings.CLOCK_FILE),
        env=processes.environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        process_group=0,
    )
    urls = host.stdout.readline().split() if host.stdout else []
    if not urls:
        raise Refusal(f"The Stripe sandbox in {settings.SANDBOX_DIR} did not start.")
    _announce(urls[0])
    settings.QUICKBOOKS_STAND_IN = os.environ[QUICKBOOKS_URL_VARIABLE] = urls[1]
    return host


def _open(folder: Path, clock_file: str) -> "StripeSandbox":
    from sandbox.stripe import StripeSandbox

    folder.mkdir(parents=True, exist_ok=True)
    return StripeSandbox(folder / "stripe.sqlite3", Clock(clock_file))


def _open_quickbooks(folder: Path, clock_file: str, stripe_url: str) -> "QuickBooksSandbox":
    """Its Acodei catches up with Stripe whenever somebody reads the books."""
    from sandbox.quickbooks import Acodei, QuickBooksSandbox

    sandbox = QuickBooksSandbox(folder / "quickbooks.sqlite3", Clock(clock_file))
    sandbox.before_query = Acodei(sandbox.company, sandbox.clock, stripe_url).catch_up
    return sandbox


def _announce(url: str) -> None:
    settings.STRIPE_API_BASE = os.environ[STRIPE_URL_VARIABLE] = url
    # A proxy set for the outside world cannot reach this machine's loopback.
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if direct != "*" and ports.LOOPBACK not in direct.split(","):
        os.environ["no_proxy"] = f"{direct},{ports.LOOPBACK}".lstrip(",")


def _host(folder: str, clock_file: str) -> None:
    sandbox = _open(Path(folder), clock_file)
    books = _open_quickbooks(Path(folder), clock_file, sandbox.start())
    print(sandbox.url, books.start(), flush=True)
    sandbox.run_in_background()
    sys.stdin.read()
    books.stop()
    sandbox.stop()


if __name__ == "__main__":
    _host(*sys.argv[1:])
