from argparse import ArgumentParser
from typing import Any

from core import audit, clock, commands
from core.merchants import create_merchant


class Command(commands.Command):
    help = "Add a merchant: a seller with its own brand, plans and accounts."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("slug", metavar="SLUG", help="a short name, used with --merchant")
        parser.add_argument("--name", help="as it is printed on invoices; the slug by default")
        parser.add_argument("--time-zone", default="UTC", help="where its months begin, such as Asia/Tokyo")

    def handle(self, *args: Any, **options: Any) -> None:
        merchant = create_merchant(
            slug=options["slug"],
            name=options["name"] or options["slug"],
            time_zone=options["time_zone"],
            actor=audit.COMMAND_LINE,
            now=clock.now(),
        )
        self.stdout.write(merchant.slug)
        self.note(f"It bills once it has a Stripe account: meterbook connect_stripe --merchant {merchant.slug}")
