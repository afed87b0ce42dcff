"""Runs the web server, the workers and the sandbox together, until one ends or we are told to stop."""

import http.client
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import closing

from django.conf import settings
from django.db import connections

from config import logins, ports, processes, standins
from core import work
from core.errors import Refusal
from core.models import Merchant

START_SECONDS = 120
_ANY_ADDRESS = {"0.0.0.0": ports.LOOPBACK, "::": "::1"}


def serve(
    port: int | None = None,
    host: str = ports.LOOPBACK,
    ready: Callable[[str], object] | None = None,
    *,
    with_workers: bool = True,
) -> None:
    """Serve a migrated database until Ctrl-C or SIGTERM.

    ``ready`` is called with the address once ``/healthz`` answers; by default the address and the login are printed.
    """
    port = port or settings.PORT
    reachable = _ANY_ADDRESS.get(host, host)
    name = f"[{reachable}]" if ":" in reachable else reachable
    os.environ.update(METERBOOK_PORT=str(port), ALLOWED_HOSTS=",".join([*map(str, settings.ALLOWED_HOSTS), name]))
    stop: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: stop.append(number))

    with processes.Children() as children:
        with ports.listen(host, port) as listener:
            if settings.SANDBOX:
                standins.stripe()
                standins.quickbooks()
            descriptor = listener.fileno()
            children.start("web server", processes.python("config.web", str(descriptor)), pass_fds=[descriptor])
        if with_workers:
            children.start("worker cluster", processes.python("config.cli", "qcluster"))
        for merchant in Merchant.objects.all():
            work.enqueue("billing.sync_merchant", merchant, merchant_id=merchant.pk)
        logins.ensure_admin()

        def running() -> bool:
            time.sleep(0.1)
            if not stop and (ending := children.ended()):
                raise Refusal(f"{ending}, so Meterbook has stopped.")
            return not stop

        deadline = time.monotonic() + START_SECONDS
        while running() and not _healthy(reachable, port):
            if time.monotonic() > deadline:
                raise Refusal(f"The web server was not ready after {START_SECONDS} seconds. Run `meterbook doctor`.")
        if not stop:
            if settings.SANDBOX:
                standins.stripe().run_in_background()  # only now is there somewhere to send webhooks
            (ready or announce)(f"http://{name}:{port}")
            sys.stdout.flush()
        connections.close_all()
        while running():
            pass
        print("Stopping...", file=sys.stderr)


def announce(url: str) -> None:
    username, password = logins.ensure_admin()
    print(f"Meterbook is ready at {url}/admin/")
    # A server's output often ends up in a log, so a real installation's password is shown only to a terminal.
    if password and (settings.SANDBOX or sys.stdout.isatty()):
        print(f"  Username: {username}\n  Password: {password}")
    elif password:
        print(f"  Username: {username}\n  The password is in {logins.PASSWORD_FILE}")
    if settings.SANDBOX:
        print("There is no Stripe key, so this is the sandbox: nothing leaves this machine.", file=sys.stderr)
    print("Press Ctrl-C to stop.", file=sys.stderr)


def _healthy(host: str, port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=1)) as connection:
            connection.request("GET", "/healthz")
            return connection.getresponse().status == http.HTTPStatus.OK
    except (OSError, http.client.HTTPException):
        return False
