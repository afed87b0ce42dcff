from argparse import ArgumentParser
from typing import Any

from core import clock, commands
from core.errors import Refusal
from core.tables import to_csv
from metering.services.totals import Outcome
from metering.sources import pulling, warehouse


class Command(commands.MerchantCommand):
    help = "Record usage totals from Redshift or PostgreSQL, with the query in the settings."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--period", metavar="YYYY-MM", type=commands.month, help="by default this month, and the last while recent"
        )
        parser.add_argument("--dry-run", action="store_true", help="save nothing; print the totals as a usage file")
        super().add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        merchant, now, rows = self.merchant(options), clock.now(), []
        for period in [options["period"]] if options["period"] else pulling.months_to_pull(merchant, now):
            try:
                result = pulling.pull(merchant=merchant, period=period, now=now, dry_run=options["dry_run"])
            except warehouse.SourceUnavailable as error:
                raise Refusal(str(error)) from error
            for warning in result.warnings:
                self.note(f"Warning: {warning}")
            rows += [(row.account.code, period, row.usage_type.code, row.quantity) for row in result.reports]
            if not options["dry_run"]:
                new, changed = result.outcomes[Outcome.CREATED], result.outcomes[Outcome.REPLACED]
                same = result.outcomes.total() - new - changed
                self.stdout.write(f"{period.label}: {new:,} new, {changed:,} changed, {same:,} unchanged.")
        if options["dry_run"]:
            self.stdout.write(to_csv(["account_id", "period", "usage_type", "quantity"], rows), ending="")
