from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from core import clock
from core.commands import MerchantCommand
from core.errors import Refusal
from core.periods import Period
from reports import workbook
from reports.selectors.closing import closing_of


class Command(MerchantCommand):
    help = "Save a month's workbook. A closed month gives the one that was stored when it was closed."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("period", metavar="PERIOD", help="the month, as YYYY-MM")
        kinds = "ending in .xlsx, in .csv for one sheet, or in .zip for every sheet as CSV"
        parser.add_argument("--out", metavar="FILE", type=Path, required=True, help=kinds)
        parser.add_argument("--sheet", metavar="NAME", help="which sheet a .csv holds; by default Accounts")
        parser.add_argument("--current", action="store_true", help="today's figures, even for a closed month")

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            period = Period(options["period"])
        except ValueError as error:
            raise Refusal(f"{error}.") from None
        merchant, out, current = self.merchant(options), options["out"], options["current"]
        ending = out.suffix.lower().removeprefix(".")
        if ending not in ("csv", *workbook.WRITERS):
            raise Refusal(f"{out} must end in .xlsx, .csv or .zip.")
        if options["sheet"] and ending != "csv":
            raise Refusal("--sheet goes with a file that ends in .csv. The others hold every sheet.")
        data = workbook.export(merchant, period, "zip" if ending == "csv" else ending, clock.now(), current=current)
        if ending == "csv":
            data = workbook.one_sheet(data, options["sheet"] or "Accounts")
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            out.write_bytes(data)
        except OSError as error:
            raise Refusal(f"{out} cannot be written: {error.strerror}.") from error
        is_stored = not current and closing_of(merchant, period)
        self.note(f"Wrote {period.label} to {out}" + (", as it was when it was closed." if is_stored else "."))
