from typing import Any

from core import audit, clock, commands
from core.errors import Refusal
from invoices.archive import verify
from invoices.archive.models import ArchiveFile


class Command(commands.MerchantCommand):
    help = "Read the whole archive back, and name each file that is changed or missing."

    def handle(self, *args: Any, **options: Any) -> None:
        merchant, now = self.merchant(options), clock.now()
        run = verify.begin(merchant=merchant, now=now)
        with commands.progress_bar("Verifying", ArchiveFile.objects.filter(merchant=merchant).count(), "file") as bar:
            verify.carry_on(run, actor=audit.COMMAND_LINE, now=now, on_file=bar.update)
        for problem in run.problems:
            self.stdout.write(problem)
        if run.faults:
            raise Refusal(f"Changed or missing: {run.faults:,} of {run.files:,} files. Restore them from a backup.")
        self.stdout.write(f"All {run.files:,} files are as they were written.")
