from argparse import ArgumentParser
from typing import Any

from config import ports, server
from core import commands


class Command(commands.Command):
    help = "Migrate, then run the web server and the workers, and the sandbox if there is no Stripe key."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=ports.number, help="remembered for later commands; 8000 at first")
        parser.add_argument("--host", default=ports.LOOPBACK, help="the address to listen on; this machine by default")
        parser.add_argument("--no-workers", action="store_true", help="leave the work to a `qcluster` elsewhere")

    def handle(self, *args: Any, **options: Any) -> None:
        server.serve(options["port"], options["host"], with_workers=not options["no_workers"])
