from argparse import ArgumentParser
from typing import Any

from billing.models import Scope
from billing.services.keys import create_key
from core import audit, clock, commands


class Command(commands.MerchantCommand):
    help = "Make an API key and print it. It cannot be shown again."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("name", metavar="NAME", help="what will use the key, such as 'ad server'")
        parser.add_argument(
            "--scope",
            action="append",
            help=f"one of {', '.join(Scope.values)}; repeat it for more. Without it the key has every scope",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        _, secret = create_key(
            merchant=self.merchant(options),
            name=options["name"],
            scopes=options["scope"] or (),
            actor=audit.COMMAND_LINE,
            now=clock.now(),
        )
        self.stdout.write(secret)
