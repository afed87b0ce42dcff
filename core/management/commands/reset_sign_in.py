from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User

from core import audit, authenticators, clock, commands, lockouts
from core.errors import Refusal


class Command(commands.Command):
    help = "End a user's lockout, for when no administrator can sign in to do it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("username", metavar="USER")
        parser.add_argument("--two-step", action="store_true", help="also remove their authenticator")

    def handle(self, *args: Any, **options: Any) -> None:
        if (user := User.objects.filter(username=options["username"]).first()) is None:
            raise Refusal(f"There is no user {options['username']!r}.")
        by: dict[str, Any] = {"user": user, "actor": audit.COMMAND_LINE, "now": clock.now()}
        lockouts.unlock(**by)
        if options["two_step"]:
            authenticators.remove(**by)
        self.stdout.write(f"{user} can sign in{' with their password alone' if options['two_step'] else ''}.")
