"""Exporting what has changed since the last export. It may be stopped anywhere, and carries on from there."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby

import stripe
from django.db.models import Count, Exists, Max, OuterRef, Sum

from billing.stripe.gateway import refusals
from core import storage, work
from core.errors import Refusal
from core.models import Merchant
from invoices.archive import events, manifests, tables
from invoices.archive.files import ROWS_PER_FILE, Writer, in_parts, json_lines
from invoices.archive.models import Archive, ArchiveFile
from invoices.archive.tables import Table, folder_of

EXPORT = "archive.export"
PDF = "pdf"
# A worker gives way after this long, and is asked again at once.
SHIFT_SECONDS = 240


@dataclass
class Export:
    writer: Writer
    is_finished: bool = False
    new_files: int = 0
    new_bytes: int = 0
    problems: list[str] = field(default_factory=list)
    stripe_error: Exception | None = None


def export(
    *, merchant: Merchant, now: datetime, seconds: float | None = None, on_step: Callable[[], object] = lambda: None
) -> Export:
    """What cannot be exported is a problem of the result. The rest still goes in."""
    root = storage.name_for(merchant, f"archive/{storage.safe_segment(merchant.slug)}")
    archive, _ = Archive.objects.get_or_create(merchant=merchant, defaults={"root": root})
    result, began = Export(Writer(archive, now)), time.monotonic()
    last_before = result.writer.files.aggregate(last=Max("pk", default=0))["last"]
    for _ in _steps(result):
        on_step()
        if seconds is not None and time.monotonic() - began > seconds:
            return result
    progress = {"manifest": manifests.write(result.writer), **({} if result.problems else {"exported_at": now})}
    Archive.objects.filter(pk=archive.pk).update(**progress)
    archive.refresh_from_db()
    new = result.writer.files.filter(pk__gt=last_before).aggregate(files=Count("pk"), size=Sum("size", default=0))
    result.is_finished, result.new_files, result.new_bytes = True, new["files"], new["size"]
    return result


def _steps(result: Export) -> Iterator[None]:
    """Events come first, since only they can be lost by waiting."""
    try:
        with refusals():
            while events.export_next_day(result.writer):
                yield
    except (stripe.StripeError, Refusal) as error:
        result.problems.append(f"Stripe's events could not be read: {error}")
        result.stripe_error = error
    for table in tables.archived():
        if table.has_pdfs:
            yield from _export_pdfs(result, table)
    for table in tables.archived():
        if _export_rows(result.writer, table):
            yield


def _export_rows(writer: Writer, table: Table) -> bool:
    """Write the parts of a table that differ from those stored. Returns whether any did."""
    rows = table.rows(writer.archive.merchant)
    current: dict[str, dict[str, str]] = defaultdict(dict)
    for folder, name, stamp in writer.files.filter(kind=table.name, is_current=True).values_list(
        "folder", "name", "stamp"
    ):
        current[folder][name] = stamp

    # A month of rows that never change is not even read, unless it has gained one.
    stamps, stale = {}, []
    if table.only_grows:
        for filed, count, last in rows.values_list("filed").annotate(Count("pk"), Max("pk")):
            stamps[folder_of(filed)] = f"{count}:{last}"
            if set(current[folder_of(filed)].values()) != {f"{count}:{last}"}:
                stale.append(filed)
        if not stale:
            return False
        rows = rows if None in stale else rows.filter(filed__in=stale)

    # Nothing is saved while the cursor is open: SQLite would refuse that if another process had written meanwhile.
    made: dict[str, list[ArchiveFile]] = {folder: [] for folder in current if folder not in stamps}
    found = table.values(rows.order_by("filed", "pk")).iterator(ROWS_PER_FILE)
    for folder, month in groupby(found, key=lambda row: folder_of(row.pop("filed"))):
        for number, part in enumerate(in_parts(month), 1):
            data, pattern = json_lines(part), f"{table.name}/{number:04}-{{}}.jsonl"
            file = writer.describe(folder, table.name, pattern, data, rows=len(part), stamp=stamps.get(folder, ""))
            if file.name not in current[folder]:
                writer.store(file, data)
            made.setdefault(folder, []).append(file)
    changed = {folder: files for folder, files in made.items() if {f.name: f.stamp for f in files} != current[folder]}
    if changed:
        writer.replace(table.name, changed, [file for files in changed.values() for file in files])
    return bool(changed)


def _export_pdfs(result: Export, table: Table) -> Iterator[None]:
    writer, last = result.writer, 0
    copied = writer.files.filter(kind=PDF, stamp=OuterRef("pdf_sha256"))
    waiting = table.rows(writer.archive.merchant).exclude(pdf_name="").filter(~Exists(copied)).order_by("pk")
    while batch := list(waiting.filter(pk__gt=last)[:50]):
        files = {}
        for row in batch:
            try:
                data = storage.read(row.pdf_name, row.pdf_sha256)
            except (storage.FileMissing, storage.FileDamaged) as error:
                result.problems.append(f"The PDF of {row}: {error}")
                continue
            pattern = f"{PDF}/{storage.safe_segment(str(getattr(row, 'number', row.pk)))}-{{}}.pdf"
            file = writer.put(folder_of(row.filed), PDF, pattern, data, stamp=row.pdf_sha256)
            files[file.name] = file
        writer.add(list(files.values()))
        last = batch[-1].pk
        if files:
            yield


@work.job(EXPORT, "Export the archive", every=timedelta(days=1))
def export_daily(*, merchant_id: int, now: datetime) -> None:
    result = export(merchant=Merchant.objects.get(pk=merchant_id), now=now, seconds=SHIFT_SECONDS)
    if not result.is_finished:
        raise work.Later(now)
    if result.stripe_error:
        raise result.stripe_error
    if result.problems:
        raise Refusal(" ".join(result.problems[:10]))
