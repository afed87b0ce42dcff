"""The base of every command: results on stdout, progress on stderr, and a message in place of a traceback."""

import sys
from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from django.core.management.base import BaseCommand, CommandError
from tqdm import tqdm

from core.errors import Refusal
from core.models import Merchant
from core.periods import Period


class Command(BaseCommand):
    requires_system_checks: list[str] = []

    def execute(self, *args: Any, **options: Any) -> Any:
        try:
            return super().execute(*args, **options)
        except Refusal as refusal:
            raise CommandError(str(refusal)) from refusal

    def note(self, text: str) -> None:
        """Tell the person at the terminal something that is not the result."""
        self.stderr.write(text, style_func=str)


class MerchantCommand(Command):
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--merchant", metavar="SLUG", help="the merchant to act for, if not the default one")

    def merchant(self, options: dict[str, Any]) -> Merchant:
        if not options["merchant"]:
            return Merchant.default()
        try:
            return Merchant.objects.get(slug=options["merchant"])
        except Merchant.DoesNotExist:
            known = ", ".join(Merchant.objects.values_list("slug", flat=True))
            raise Refusal(f"There is no merchant {options['merchant']!r}. There is: {known}.") from None


def month(text: str) -> Period:
    """The ``type`` of an argument that is a month."""
    try:
        return Period(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def progress_bar(description: str, total: int | None = None, unit: str = "step") -> tqdm:
    """A bar on stderr. Where that is a log file, it is redrawn only every few seconds."""
    return tqdm(desc=description, total=total, unit=unit, ncols=90, mininterval=0.1 if sys.stderr.isatty() else 5)
