"""The month-end workbook: as it stands, or as it was stored when its month was closed."""

import io
from collections.abc import Sequence
from datetime import datetime, tzinfo
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from django.utils.text import slugify

from core import storage
from core.errors import Refusal
from core.models import Merchant
from core.periods import Period
from core.tables import Sheet, to_csv, to_xlsx
from reports.models import Closing
from reports.selectors.closing import closing_of
from reports.workbook import documents, service, summary


def sheets(merchant: Merchant, period: Period, now: datetime, *, closed_by: str = "") -> list[Sheet]:
    return [
        summary.summary(merchant, period, now, closed_by),
        service.accounts(merchant, period),
        service.usage_by_tier(merchant, period),
        documents.invoices(merchant, period),
        documents.payments(merchant, period),
        documents.credits_and_refunds(merchant, period),
        documents.aging_list(merchant, period, now),
        documents.discrepancies(merchant, period),
    ]


def to_zip(book: Sequence[Sheet], *, zone: tzinfo) -> bytes:
    """A CSV file for each sheet."""
    out = io.BytesIO()
    with ZipFile(out, "w") as archive:
        for sheet in book:
            entry = ZipInfo(f"{slugify(sheet.name)}.csv")
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, to_csv(sheet.headings, sheet.rows, zone=zone), ZIP_DEFLATED)
    return out.getvalue()


WRITERS = {"xlsx": to_xlsx, "zip": to_zip}


def export(merchant: Merchant, period: Period, ending: str, now: datetime, *, current: bool = False) -> bytes:
    """A closed month gives its stored file, unless the ``current`` figures are asked for."""
    if period > merchant.period_at(now):
        raise Refusal(f"{period.label} has not begun.")
    if not current and (closing := closing_of(merchant, period)):
        return stored(closing, ending)
    return WRITERS[ending](sheets(merchant, period, now), zone=merchant.zone)


def stored(closing: Closing, ending: str) -> bytes:
    return storage.read(**closing.files[ending])


def one_sheet(zipped: bytes, name: str) -> bytes:
    with ZipFile(io.BytesIO(zipped)) as archive:
        names = [entry.removesuffix(".csv") for entry in archive.namelist()]
        if slugify(name) not in names:
            raise Refusal(f"There is no sheet {name!r}. There is: {', '.join(names)}.")
        return archive.read(f"{slugify(name)}.csv")


def filename(period: str, ending: str = "xlsx") -> str:
    return f"month-end-{period}.{ending}"
