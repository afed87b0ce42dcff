"""The ``meterbook`` command: it prepares what a command needs, runs it, and puts any failure into words."""

import argparse
import gc
import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from importlib.metadata import PackageNotFoundError, version
from types import FrameType
from typing import NoReturn

import django
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.management import CommandError, execute_from_command_line, get_commands, load_command_class
from django.db import InterfaceError, OperationalError

from config import ports, processes, standins
from config.redaction import redact
from core.errors import Refusal

SERVERS = {"serve", "demo"}
ISOLATED = {"demo", "rehearse"}
# These need neither Stripe nor an up-to-date database.
BARE = set("backup check dbshell diffsettings makemigrations migrate restore showmigrations sqlmigrate".split())
# Commands of libraries that a first-time user may run before any of ours.
BORROWED = {"changepassword", "createsuperuser", "runserver", "shell"}


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's `&` would leave it ignored
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _unwind)
    try:
        with ExitStack() as cleanup:
            _run(sys.argv[1:], cleanup)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    except (Exception, KeyboardInterrupt) as error:
        if "--traceback" in sys.argv:
            raise
        print(redact(_explain(error)), file=sys.stderr)
        sys.exit(128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1)


def _unwind(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)


def _explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "\nInterrupted."
    if isinstance(error, Refusal | CommandError | ImproperlyConfigured):
        return f"Error: {error}"
    cause = " ".join(str(error).split())
    if isinstance(error, OperationalError | InterfaceError):
        return f"Error: The database cannot be used: {cause}\nCheck DATABASE_URL, and that the database is running."
    return f"Error: {type(error).__name__}: {cause}\nRun the command again with --traceback to see where."


def _run(arguments: list[str], cleanup: ExitStack) -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "config.settings"
    name = arguments[0] if arguments else "help"
    if name in {"version", "--version"}:
        print(_version())
    elif name == "help" or {"-h", "--help"} & set(arguments):
        _use_throwaway_home(cleanup)
        _isolate()
        _help(arguments)
    else:
        _prepare(name, arguments[1:], cleanup)
        execute_from_command_line(["meterbook", *arguments])


def _prepare(name: str, arguments: list[str], cleanup: ExitStack) -> None:
    if name == "qcluster":
        processes.restart_if_fork_is_unsafe()
    if name == "rehearse":
        _use_throwaway_home(cleanup)
    if name in ISOLATED:
        _isolate()
    if name in SERVERS:
        _choose_port(arguments)
    if settings.SANDBOX and not settings.STRIPE_API_BASE and name not in BARE:
        if name == "qcluster":
            standins.start_apart()
        else:
            cleanup.callback(standins.stripe().stop)
            cleanup.callback(standins.quickbooks().stop)
    gc.disable()
    django.setup()
    gc.enable()
    processes.collect_garbage_rarely()

    # `doctor` reports on the database, so it must run whatever state that is in.
    if name in BORROWED or (name in _our_commands() and name not in {*BARE, "doctor"}):
        from billing.models import StripeLink
        from billing.stripe.gateway import refuse_other_mode
        from core import database

        database.prepare(upgrade=name in SERVERS)
        if link := StripeLink.objects.first():
            refuse_other_mode(link)


def _isolate() -> None:
    os.environ.update({"METERBOOK_ISOLATED": "1", standins.STRIPE_URL_VARIABLE: ""})


def _use_throwaway_home(cleanup: ExitStack) -> None:
    home = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="meterbook-", ignore_cleanup_errors=True))
    # An empty variable still counts as set, so `.env` cannot fill it in.
    os.environ.update(METERBOOK_HOME=home, METERBOOK_THROWAWAY="1", DATABASE_URL="", REDIS_URL="")


def _choose_port(arguments: list[str]) -> None:
    """Links and the webhook's address are made from the port, so it is settled before the settings load."""
    parser = argparse.ArgumentParser(prog="meterbook", add_help=False)
    parser.add_argument("--port", type=ports.number)
    parser.add_argument("--host", default=ports.LOOPBACK)
    parser.add_argument("--no-serve", action="store_true")
    options = parser.parse_known_args(arguments)[0]
    if options.port is not None:
        os.environ["METERBOOK_PORT"] = str(options.port or ports.free(options.host))
    if not options.no_serve:
        ports.listen(options.host, settings.PORT).close()  # fail now, and not after the demo has been built
    if options.port is not None:
        from config.settings.environment import remember_port

        remember_port(settings.PORT)


def _our_commands() -> dict[str, str]:
    return {name: app for name, app in get_commands().items() if app in settings.OUR_APPS}


def _help(arguments: list[str]) -> None:
    if set(arguments) - {"help", "-h", "--help"}:
        execute_from_command_line(["meterbook", *arguments])
        return
    django.setup()
    print("Usage: meterbook COMMAND [options]\n")
    for name, app in sorted(_our_commands().items()):
        if name == "flush":  # Django's, and nothing to offer beside the everyday commands
            continue
        summary = load_command_class(app, name).help.split(". ")[0].rstrip(".")
        print(f"  {name:<19} {summary}")
    print("\n`meterbook COMMAND --help` explains one. `meterbook help --commands` lists Django's as well.")


def _version() -> str:
    try:
        return f"Meterbook {version('meterbook')}"
    except PackageNotFoundError:
        return "Meterbook, run from a checkout"


if __name__ == "__main__":
    main()
