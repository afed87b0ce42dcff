from argparse import ArgumentParser
from typing import Any

from billing.models import Onboarding
from billing.stripe.connect import following, invitations, linking
from core import audit, clock, commands
from core.errors import Refusal


class Command(commands.MerchantCommand):
    help = "Give a merchant a connected Stripe account, and print the seller's link to Stripe's onboarding."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--email", default="", help="the seller's, to fill in Stripe's form")
        parser.add_argument("--country", default="", help="of the business, such as DE; the platform's by default")
        parser.add_argument("--account", metavar="ID", help="use this account, which is connected already")

    def handle(self, *args: Any, **options: Any) -> None:
        merchant, details = self.merchant(options), {name: options[name] for name in ("email", "country")}
        by: dict[str, Any] = {"actor": audit.COMMAND_LINE, "now": clock.now()}
        if options["account"] and any(details.values()):
            raise Refusal("--email and --country are for a new account, so they cannot go with --account.")
        if account_id := options["account"] or merchant.stripe_account_id:
            merchant = linking.adopt_account(merchant=merchant, account_id=account_id, **by)
        else:
            merchant = linking.create_account(merchant=merchant, **details, **by)
        self.note(f"{merchant} has the Stripe account {merchant.stripe_account_id}. {following.summary(merchant)}.")
        if invitations.is_wanted(Onboarding.objects.get(merchant=merchant)):
            self.note(f"Send this link to the seller alone. It works for {invitations.LIFE.days} days.")
            self.stdout.write(invitations.invite(merchant=merchant, **by))
