"""The base of the ``import_…`` commands."""

import io
import sys
from argparse import ArgumentParser
from typing import Any

from django.db import connection

from core import audit, clock, commands, imports
from core.errors import Refusal
from core.models import Merchant
from core.tables import ReadOptions


def add_read_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("for a file that leaves it open")
    group.add_argument("--encoding", metavar="NAME", help="the code page of a CSV file, such as cp1252 or cp932")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument("--date-order", choices=["dmy", "mdy"], help="whether 01/02/2026 has the day or month first")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")


def read_options(options: dict[str, Any]) -> ReadOptions:
    return ReadOptions(options["encoding"], options["decimal"], options["date_order"], options["sheet"])


class ImportCommand(commands.MerchantCommand):
    importer: str

    def add_arguments(self, parser: ArgumentParser) -> None:
        columns = imports.get(self.importer).columns
        names = ", ".join(f"[{column.name}]" if column.optional else column.name for column in columns)
        parser.add_argument("file", metavar="FILE", help=f"CSV or xlsx with the columns {names}")
        parser.add_argument("--dry-run", action="store_true", help="save nothing; print the rows as understood")
        super().add_arguments(parser)
        add_read_options(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        result = self._result(options)
        for notice in result.notices:
            self.note(f"Note: {notice}")
        for warning in result.warnings:
            self.note(f"Warning: {warning}")
        if not options["dry_run"]:
            self.stdout.write(f"{result.summary}.")
            return
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # The output is a file to import, whatever the terminal's locale.
        self.stdout.write(result.as_csv())
        outlook = "An import would be refused until the warnings are settled" if result.warnings else result.summary
        self.note(f"Dry run: nothing was saved. {outlook}.")

    def _result(self, options: dict[str, Any]) -> imports.Result:
        importer = imports.get(self.importer)
        if Merchant._meta.db_table in connection.introspection.table_names():
            return importer.run(
                options["file"],
                read_options(options),
                merchant=self.merchant(options),
                actor=audit.COMMAND_LINE,
                now=clock.now(),
                dry_run=options["dry_run"],
            )
        cause = "the database has not been set up; run `meterbook migrate` first"
        if not options["dry_run"]:
            raise Refusal(cause)
        result = importer.understood(importer.read(options["file"], read_options(options)))
        result.warnings.append(f"only the file itself was checked, because {cause}")
        return result
