from typing import Any

from core import clock, commands
from core.errors import Refusal
from invoices.archive.export import export


class Command(commands.MerchantCommand):
    help = "Add what has changed to the archive in storage: invoices, PDFs, payments, usage, events and the audit log."

    def handle(self, *args: Any, **options: Any) -> None:
        with commands.progress_bar("Exporting") as bar:
            result = export(merchant=self.merchant(options), now=clock.now(), on_step=bar.update)
        archive = result.writer.archive
        self.stdout.write(f"New files: {result.new_files:,} ({result.new_bytes:,} bytes).")
        self.stdout.write(f"Manifest: {archive.root}/{archive.manifest}")
        if result.problems:
            raise Refusal("\n".join(["The rest is archived, but not this:", *result.problems[:25]]))
