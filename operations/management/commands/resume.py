from argparse import ArgumentParser, ArgumentTypeError
from datetime import UTC, datetime
from typing import Any

import stripe

from billing.stripe.gateway import refusals
from core import clock, commands
from operations.recovery import pause


def moment(text: str) -> datetime:
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a time like '2026-02-04 13:30'") from None
    return found if found.tzinfo else found.replace(tzinfo=UTC)


class Command(commands.Command):
    help = "After a restore, catch up with Stripe and let work go on."

    def add_arguments(self, parser: ArgumentParser) -> None:
        either = parser.add_mutually_exclusive_group()
        meaning = "when the old installation last ran, in UTC; mail about anything later is not doubted"
        either.add_argument("--stopped-at", type=moment, metavar="TIME", help=meaning)
        either.add_argument("--mail-was", choices=["sent", "unsent"], help="afterwards: answer for all mail in doubt")
        meaning = "go on though Stripe has customers of ours whose accounts are lost"
        parser.add_argument("--without-missing-accounts", action="store_true", help=meaning)

    def handle(self, *args: Any, **options: Any) -> None:
        if answer := options["mail_was"]:
            count = pause.settle_mail(was_sent=answer == "sent", now=clock.now())
            self.stdout.write(f"Emails {'marked as sent' if answer == 'sent' else 'queued again'}: {count:,}.")
            return
        with refusals(stripe.StripeError):
            adopted = pause.resume(
                stopped_at=options["stopped_at"], may_lack_accounts=options["without_missing_accounts"], now=clock.now()
            )
        for line in adopted:
            self.stdout.write(f"Found in Stripe for {line}")
        self.stdout.write("Work goes on. Mail that may have gone already, and charges in doubt, will raise alerts.")
