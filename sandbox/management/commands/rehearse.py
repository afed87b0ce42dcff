from argparse import ArgumentParser, ArgumentTypeError
from datetime import UTC, date
from pathlib import Path
from typing import Any

from django.conf import settings

from billing.models import Account
from config import standins
from core import clock, commands
from core.errors import Refusal
from core.imports.command import add_read_options, read_options
from core.merchants import update_merchant
from core.models import Merchant
from core.periods import Period
from cutover.selectors.exports import drift_csv
from invoices.models import Difference, Invoice
from sandbox.simulation import results
from sandbox.simulation.crew import Crew
from sandbox.simulation.driver import CrewDriver
from sandbox.simulation.legacy import DRIFT
from sandbox.simulation.rehearsal import ACTOR, SETTLED_AFTER, Files, Rehearsal


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date; write it as YYYY-MM-DD") from None


class Command(commands.Command):
    help = "Bill your own files in a throwaway database and sandbox, and print each account's months."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("folder", metavar="DIR", type=Path, help="holds plans, accounts, usage and charges")
        parser.add_argument("--out", metavar="DIR", type=Path, help="also write the summary, workbooks, PDFs and mail")
        parser.add_argument("--until", metavar="DATE", type=day, help="stop the clock at the end of this day")
        parser.add_argument("--company", metavar="NAME", help="the seller's name on the PDFs and mail")
        add_read_options(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        if not settings.SANDBOX or Account.objects.exists():
            raise Refusal("A rehearsal needs its own empty database. Start it as `meterbook rehearse`.")
        files, out, until = Files.read(options["folder"], read_options(options)), options["out"], options["until"]
        if out:
            results.prepare_folder(out)
        if options["company"]:
            update_merchant(merchant_id=Merchant.default().pk, name=options["company"], actor=ACTOR, now=clock.now())
        months = [month for month in files.months if until is None or month <= Period.of(until)]

        with (
            Crew(len(files.accounts.rows) * len(months)) as crew,
            commands.progress_bar("Billing", total=len(months), unit="month") as bar,
        ):
            bar.miniters = 0  # so that each job can show that the month is moving
            rehearsal = Rehearsal(files, CrewDriver(standins.stripe(), crew, on_job=lambda: bar.update(0)), self.note)
            rehearsal.run(until, on_month=lambda month: bar.update())

        summary = results.summary(months)
        self.stdout.write(summary, ending="")
        for difference in Difference.objects.select_related("invoice__account")[:20]:
            self.note(f"{difference.invoice.account}, {difference.invoice}: {difference}")
        for invoice in Invoice.objects.exclude(missing_glyphs="").select_related("account")[:20]:
            self.note(f"{invoice.account}, {invoice}: the PDF cannot print {invoice.missing_glyphs}")
        if out:
            pdfs, emails = results.write(out, summary)
            workbooks = results.write_workbooks(out, months, clock.now())
            self.note(f"Wrote {results.SUMMARY}, {workbooks} workbooks, {pdfs} PDFs and {emails} emails to {out}.")
        self._drift(files, months, out)

    def _drift(self, files: Files, months: list[Period], out: Path | None) -> None:
        if out:
            (out / DRIFT).unlink(missing_ok=True)
        if files.legacy.invoices is None:
            return
        now = clock.now()
        rows = files.legacy.drift([month for month in months if month.ends_at(UTC) + SETTLED_AFTER <= now], now)
        if out:
            (out / DRIFT).write_text(drift_csv(rows), encoding="utf-8", newline="")
        where = f"See {out / DRIFT}." if out else f"With --out, {DRIFT} gives each one's cause."
        self.note(f"{sum(bool(row[-1]) for row in rows)} of {len(rows)} months drift from the legacy invoices. {where}")
