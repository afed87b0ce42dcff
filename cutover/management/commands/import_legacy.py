from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from core import audit, clock, commands
from core.imports.command import add_read_options, read_options
from cutover.importers import tables
from cutover.importers.folders import Folder
from cutover.importers.legacy import LegacyImport


class Command(commands.MerchantCommand):
    help = "Import a legacy biller's accounts, prices, usage, charges and invoices. It goes on billing them."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", metavar="DIR", type=Path, help=f"holds any of {', '.join(tables.NAMES)}")
        parser.add_argument("--dry-run", action="store_true", help="save nothing; print what would be imported")
        parser.add_argument(
            "--graduated", action="store_true", help="price each tier's units at that tier's rate, not all at one"
        )
        super().add_arguments(parser)
        add_read_options(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        folder = Folder.at(options["folder"])
        outcome = LegacyImport(
            folder,
            tables.read(folder, read_options(options)),
            merchant=self.merchant(options),
            actor=audit.COMMAND_LINE,
            now=clock.now(),
            graduated=options["graduated"],
        ).run(dry_run=options["dry_run"])
        for notice in outcome.notices:
            self.note(f"Note: {notice}")
        for line in outcome.summary:
            self.stdout.write(line)
        for finding in outcome.findings:
            self.stdout.write(f"{finding}: {finding.detail}")
        if options["dry_run"]:
            self.note("Dry run: nothing was saved.")
        elif outcome.findings:
            self.note("Each finding needs a migration note: see `meterbook cutover findings`.")
