import sys
from argparse import ArgumentParser
from getpass import getpass
from typing import Any

from core import clock, commands
from operations import rotation


class Command(commands.Command):
    help = "Store a webhook secret that was rolled in Stripe's Dashboard. It is read from standard input."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("id", nargs="?", metavar="ID", help="the endpoint; without one they are listed")

    def handle(self, *args: Any, **options: Any) -> None:
        if not options["id"]:
            for stripe_id, row in rotation.webhook_endpoints().items():
                self.stdout.write(f"{stripe_id} {row.url}")
            return
        secret = getpass("New signing secret: ") if sys.stdin.isatty() else sys.stdin.readline()
        rotation.set_webhook_secret(stripe_id=options["id"], secret=secret.strip(), now=clock.now())
        self.stdout.write("Stored. Every process uses it from the next delivery on.")
