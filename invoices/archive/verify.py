"""Reading every file of the archive back, against the SHA-256 that it was written with."""

import time
from collections.abc import Callable
from datetime import datetime

from django.db import transaction

from core import alerts, audit, storage, work
from core.errors import Refusal
from core.models import Merchant
from invoices.archive.export import SHIFT_SECONDS
from invoices.archive.models import Archive, ArchiveFile, Verification

PROBLEMS_KEPT = 200
ALERT = "archive-damaged"


def begin(*, merchant: Merchant, now: datetime) -> Verification:
    archive = Archive.objects.filter(merchant=merchant).first()
    if archive is None or archive.exported_at is None:
        raise Refusal("No export has finished yet. Run `meterbook export_archive` first.")
    return Verification.objects.create(merchant=merchant, started_at=now, covers_until=archive.exported_at)


def carry_on(
    run: Verification,
    *,
    actor: str,
    now: datetime,
    seconds: float | None = None,
    on_file: Callable[[], object] = lambda: None,
) -> None:
    """Superseded files and the manifests are read too. ``finished_at`` is set unless the time runs out."""
    archive, began = Archive.objects.get(merchant_id=run.merchant_id), time.monotonic()
    files = ArchiveFile.objects.filter(merchant_id=run.merchant_id).order_by("pk")
    while batch := list(files.filter(pk__gt=run.last_file_id).values_list("pk", "name", "sha256")[:100]):
        for _, name, sha256 in batch:
            try:
                storage.read(f"{archive.root}/{name}", sha256)
            except (storage.FileMissing, storage.FileDamaged) as error:
                run.faults, run.problems = run.faults + 1, [*run.problems, str(error)][:PROBLEMS_KEPT]
            on_file()
        run.files, run.last_file_id = run.files + len(batch), batch[-1][0]
        run.save()
        if seconds is not None and time.monotonic() - began > seconds:
            return
    _finish(run, archive, actor, now)


@transaction.atomic
def _finish(run: Verification, archive: Archive, actor: str, now: datetime) -> None:
    run.finished_at = now
    run.save()
    summary = f"Verified the archive: {run.faults:,} of {run.files:,} files changed or missing"
    audit.record("archive.verified", summary, target=archive, actor=actor, now=now)
    if run.faults:
        title, detail = "Files of the archive are changed or missing", "\n".join(run.problems)
        alerts.raise_alert(about=archive, key=ALERT, severity="error", title=title, detail=detail, now=now)
    else:
        alerts.resolve(merchant_id=run.merchant_id, key=ALERT, now=now)


def latest(merchant_id: int) -> Verification | None:
    return Verification.objects.filter(merchant_id=merchant_id).exclude(finished_at=None).first()


@work.job("archive.verify", "Verify the archive")
def verify_later(*, verification_id: int, actor: str, now: datetime) -> None:
    run = Verification.objects.get(pk=verification_id)
    if run.finished_at is None:
        carry_on(run, actor=actor, now=now, seconds=SHIFT_SECONDS)
    if run.finished_at is None:
        raise work.Later(now)
