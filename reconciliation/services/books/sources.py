"""Where QuickBooks' documents come from, and for which days and types that source can speak."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from reconciliation.models import BookDocument, Books, LedgerExport
from reconciliation.services.findings import NotSetUp
from reconciliation.services.quickbooks import documents

WRONG_YEAR = timedelta(days=366)  # how far back a document may have been moved and still be recognised


@dataclass
class Source:
    name: str
    documents: list[BookDocument]
    # When the source last showed all documents of this type and day, or None if it never has.
    seen_at: Callable[[str, date], datetime | None]
    only_currency: str = ""


def read(books: Books, types: Sequence[str], since: date, now: datetime) -> Source:
    stored = BookDocument.objects.filter(merchant=books.merchant, type__in=types)
    if books.is_connected:
        documents.refresh(books, types, since)
        nearby = stored.filter(export=None, day__gte=since - WRONG_YEAR)
        return Source(books.company_name, list(nearby), lambda kind, day: now)

    exports = [export for export in LedgerExport.objects.filter(merchant=books.merchant) if export.types]
    if not exports:
        raise NotSetUp("QuickBooks is not connected, and no report has been imported from it.")

    def newest(kind: str, day: date) -> LedgerExport | None:
        return next((row for row in exports if kind in row.types and row.first_day <= day <= row.last_day), None)

    def seen_at(kind: str, day: date) -> datetime | None:
        export = newest(kind, day)
        if export is None:
            return None
        return min(export.imported_at, datetime.combine(export.made_on + timedelta(days=1), time(), books.zone))

    rows = list(stored.filter(export__in=exports, day__gte=since))
    for row in rows:
        # What only an older report shows has gone since. It is used for nothing but to say so.
        believed = newest(row.type, row.day)
        row.is_deleted = believed is None or believed.pk != row.export_id
    return Source("the imported reports", rows, seen_at, books.home_currency)
