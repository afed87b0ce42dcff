from argparse import ArgumentParser
from datetime import datetime
from pathlib import Path
from typing import Any

from core import commands, database
from operations.recovery import restore


class Command(commands.Command):
    help = "Put a backup into an empty database. Work is then paused until `meterbook resume`."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("path", type=Path, metavar="FILE")
        parser.add_argument("--check", action="store_true", help="only check that the backup is whole")

    def handle(self, *args: Any, **options: Any) -> None:
        manifest = (restore.check if options["check"] else restore.restore)(options["path"])
        when = f"{datetime.fromisoformat(manifest['taken_at']):%Y-%m-%d %H:%M} UTC"
        if options["check"]:
            self.stdout.write(f"The backup of {when} is whole.")
            return
        self.stdout.write(f"Restored the backup of {when}. Nothing is billed or mailed until you resume.")
        if database.pending_migrations():
            self.note("It is from an earlier release, so run `meterbook migrate` first.")
        self.note(
            "Stop the old installation for good. Send again the usage since that time, and import again the plans, "
            "accounts and charges. Then run `meterbook resume`."
        )
