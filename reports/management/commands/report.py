import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from core import clock
from core.commands import MerchantCommand
from core.errors import Refusal
from reports.framework import REPORTS, ask, files, find, run


class Command(MerchantCommand):
    help = "Print a report or save it as a file. Without a name, list the reports."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("name", nargs="?", metavar="NAME")
        parser.add_argument("--format", choices=files.FORMATS, help="by default, as --out's name ends, or else csv")
        parser.add_argument("--out", type=Path, metavar="FILE", help="write here, not to standard output")
        parser.add_argument("--from", metavar="YYYY-MM", help="the first month")
        parser.add_argument("--to", metavar="YYYY-MM", help="the last month; by default this one")
        parser.add_argument("--as-of", metavar="YYYY-MM-DD", help="for a report of one day; by default today")
        parser.add_argument("--currency", metavar="CODE", help="only this one; by default each in turn")
        for name in sorted({choice.name for report in REPORTS.values() for choice in report.choices}):
            takers = (report.name for report in REPORTS.values() if name in report.parameters)
            parser.add_argument(f"--{name.replace('_', '-')}", help=f"for {', '.join(takers)}")

    def handle(self, *args: Any, **options: Any) -> None:
        if not options["name"]:
            for name, listed in sorted(REPORTS.items()):
                self.stdout.write(f"{name:<22}{listed.summary}")
            return
        report, out = find(options["name"]), options["out"]
        ending = out.suffix.lower().removeprefix(".") if out else ""
        file_format = options["format"] or (ending if ending in files.FORMATS else "csv")
        names = {name for known in REPORTS.values() for name in known.parameters}
        given = {name: options[name] for name in names if options[name]}
        asked = ask(report, self.merchant(options), clock.now(), given)
        data = files.render([run(report, each) for each in asked], file_format)
        if out:
            try:
                out.write_bytes(data)
            except OSError as error:
                raise Refusal(f"{out} cannot be written: {error.strerror}.") from error
            self.note(f"Wrote {out}")
        elif file_format != "xlsx":
            self.stdout.write(data.decode(), ending="")
        elif sys.stdout.isatty():
            raise Refusal("A workbook cannot be shown in a terminal. Add --out FILE.")
        else:
            sys.stdout.buffer.write(data)
