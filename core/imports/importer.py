"""An import is all or nothing. A dry run is the same import, rolled back."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from django.db import transaction

from core.errors import BadField, Refusal
from core.models import Merchant
from core.tables import Column, ReadOptions, Row, Table, read_table, to_csv
from core.tables.reader import File

_LISTED = 20


@dataclass
class Result:
    """``rows`` are the file's rows as understood. ``warnings`` are what a dry run lets pass and an import refuses."""

    noun: str
    columns: list[str]
    rows: list[list[Any]]
    notices: list[str]
    warnings: list[str] = field(default_factory=list)
    created: int = 0
    updated: int = 0
    unchanged: int = 0

    @property
    def summary(self) -> str:
        return f"{self.noun.capitalize()}: {self.created:,} new, {self.updated:,} changed, {self.unchanged:,} unchanged"

    def as_csv(self) -> str:
        return to_csv(self.columns, self.rows)


@dataclass
class Run:
    """One import in progress: what an importer needs, and where it says what it did."""

    table: Table
    merchant: Merchant
    actor: str
    now: datetime
    dry_run: bool
    created: int = 0
    updated: int = 0
    unchanged: int = 0
    notices: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    warnings: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def notice(self, row: Row, text: str) -> None:
        """Rows with the same text share one notice."""
        self.notices[text].append(row.number)

    def unknown(self, row: Row, column: str, cause: str) -> None:
        """The row names something that is not there yet. Files may be checked in any order, so a dry run only warns."""
        if self.dry_run:
            self.warnings[cause].append(row.number)
        else:
            self.table.report.add(cause, row.number, column)

    @contextmanager
    def blaming(self, row: Row, column: str | None = None) -> Iterator[None]:
        """Turn a service's refusal into a problem of this row, and carry on with the next."""
        try:
            yield
        except Refusal as refusal:
            if isinstance(refusal, BadField) and refusal.field in row.values:
                self.table.report.add(refusal.cause, row.number, refusal.field)
            else:
                self.table.report.add(str(refusal), row.number, column)

    def lines(self, grouped: dict[str, list[int]]) -> list[str]:
        file = self.table.report.file
        lines = [f"{file}, {_rows(numbers)}: {text}" for text, numbers in list(grouped.items())[:_LISTED]]
        return [*lines, f"{file}: ... and {len(grouped) - _LISTED:,} more"] if len(grouped) > _LISTED else lines


def _rows(numbers: list[int]) -> str:
    listed = ", ".join(map(str, sorted(numbers)[:5]))
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"row {listed}" if len(numbers) == 1 else f"rows {listed}{more}"


class Importer(ABC):
    name: str
    noun: str  # what the counts count, in the plural
    columns: Sequence[Column]

    @abstractmethod
    def check(self, table: Table) -> None:
        """Report what is wrong with the file in itself, without the database, and drop the rows that are to blame."""

    @abstractmethod
    def store(self, run: Run) -> None:
        """Save the rows through services. Respell a row's names as they are stored, since the rows are shown back."""

    def read(self, file: File, options: ReadOptions | None = None, *, refuse: bool = True) -> Table:
        """Typed and checked rows, without the database. Pass all of them to ``apply``, or ``table.where(...)``."""
        table = read_table(file, self.columns, options or ReadOptions(), refuse=False)
        self.check(table)
        if refuse:
            table.report.refuse_if_any()
        return table

    def apply(self, table: Table, *, merchant: Merchant, actor: str, now: datetime, dry_run: bool = False) -> Result:
        run = Run(table.where(lambda row: True), merchant, actor, now, dry_run)
        with transaction.atomic():
            # Imports for one merchant queue here, so a file that is sent twice at once finds its own rows.
            Merchant.objects.select_for_update(no_key=True).get(pk=merchant.pk)
            self.store(run)
            run.table.report.refuse_if_any()
            transaction.set_rollback(dry_run)
        result = self.understood(run.table)
        result.notices += run.lines(run.notices)
        result.warnings = run.lines(run.warnings)
        result.created, result.updated, result.unchanged = run.created, run.updated, run.unchanged
        return result

    def run(
        self,
        file: File,
        options: ReadOptions | None = None,
        *,
        merchant: Merchant,
        actor: str,
        now: datetime,
        dry_run: bool = False,
    ) -> Result:
        """Read and apply. One ``BadFile`` lists the problems that either step finds."""
        table = self.read(file, options, refuse=False)
        return self.apply(table, merchant=merchant, actor=actor, now=now, dry_run=dry_run)

    def understood(self, table: Table) -> Result:
        rows = [[row[column] for column in table.columns] for row in table]
        return Result(self.noun, table.columns, rows, table.report.notices.copy())


_importers: dict[str, Importer] = {}


def register(importer: Importer) -> None:
    _importers[importer.name] = importer


def registered() -> list[Importer]:
    """In the order in which a new user needs them."""
    return list(_importers.values())


def get(name: str) -> Importer:
    if name not in _importers:
        raise Refusal(f"There is no import of {name!r}. There is: {', '.join(_importers)}.")
    return _importers[name]
