"""Writing the archive's files. Each name holds a hash of its content, so nothing is ever overwritten."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

import msgspec
from django.db import transaction

from core import storage
from invoices.archive.models import Archive, ArchiveFile

ROWS_PER_FILE = 2_000
_encoder = msgspec.json.Encoder(enc_hook=str.__str__)


def in_parts(rows: Iterable[Any], size: int = ROWS_PER_FILE) -> Iterator[list[Any]]:
    rows = iter(rows)
    while part := list(islice(rows, size)):
        yield part


@dataclass
class Writer:
    archive: Archive
    now: datetime

    @property
    def files(self) -> Any:
        return ArchiveFile.objects.filter(merchant_id=self.archive.merchant_id)

    def describe(self, folder: str, kind: str, pattern: str, data: bytes, **facts: Any) -> ArchiveFile:
        """An unsaved row. ``{}`` in the pattern stands for the hash."""
        sha256 = hashlib.sha256(data).hexdigest()
        name = f"{folder}/{pattern.format(sha256[:16])}"
        return ArchiveFile(
            merchant_id=self.archive.merchant_id,
            folder=folder,
            kind=kind,
            name=name,
            sha256=sha256,
            size=len(data),
            written_at=self.now,
            **facts,
        )

    def put(self, folder: str, kind: str, pattern: str, data: bytes, **facts: Any) -> ArchiveFile:
        """Store a file, and return its row unsaved."""
        file = self.describe(folder, kind, pattern, data, **facts)
        self.store(file, data)
        return file

    def store(self, file: ArchiveFile, data: bytes) -> None:
        storage.put_once(f"{self.archive.root}/{file.name}", data)

    def add(self, files: Sequence[ArchiveFile]) -> None:
        ArchiveFile.objects.bulk_create(
            files, update_conflicts=True, unique_fields=["merchant", "name"], update_fields=["is_current", "stamp"]
        )

    @transaction.atomic
    def replace(self, kind: str, folders: Iterable[str], files: Sequence[ArchiveFile]) -> None:
        """Make these the current files of their kind in these folders."""
        self.files.filter(kind=kind, folder__in=list(folders), is_current=True).update(is_current=False)
        self.add(files)


def json_lines(rows: Iterable[Any]) -> bytes:
    return _encoder.encode_lines(rows)
