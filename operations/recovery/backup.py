"""A backup is one ``.tar.gz``: the database, stored files, kept mail and keys, then a manifest of their checksums."""

import hashlib
import io
import json
import os
import tarfile
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from django.conf import settings
from django.core.files.storage import storages
from django.db import connection
from django.db.migrations.recorder import MigrationRecorder

from core import storage
from core.errors import Refusal
from operations.recovery import databases

FORMAT = 1
MANIFEST, KEYS = "manifest.json", "keys.json"
FILES, MAIL, SANDBOX = "files/", "mail/", "sandbox/"


def write(path: Path, *, with_files: bool, with_keys: bool, now: datetime) -> dict[str, Any]:
    """It may run beside the server. The file appears whole or not at all, and only its owner can read it."""
    if path.exists():
        raise Refusal(f"{path} exists, and a backup overwrites nothing.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as scratch:
            draft = Path(scratch, "draft")
            draft.touch(mode=0o600)
            with draft.open("wb") as file:
                with tarfile.open(fileobj=file, mode="w:gz", compresslevel=3) as archive:
                    sums = {
                        name: _add(archive, name, data, now) for name, data in _parts(scratch, with_files, with_keys)
                    }
                    manifest = _manifest(sums, now)
                    _add(archive, MANIFEST, io.BytesIO(json.dumps(manifest, indent=1).encode()), now)
                file.flush()
                os.fsync(file.fileno())
            draft.rename(path)
    except OSError as error:
        raise Refusal(f"The backup cannot be written to {path}: {error.strerror or error}.") from error
    return manifest


def fingerprint(key: str) -> str:
    return hashlib.sha256(f"meterbook backup {key}".encode()).hexdigest()[:16]


def _manifest(sums: dict[str, str], now: datetime) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "taken_at": now.isoformat(),
        "database": connection.vendor,
        "migrations": sorted(".".join(key) for key in MigrationRecorder(connection).applied_migrations()),
        "encryption_key": fingerprint(settings.ENCRYPTION_KEYS[0]),
        "sha256": sums,
    }


def _parts(scratch: str, with_files: bool, with_keys: bool) -> Iterator[tuple[str, IO[bytes]]]:
    """The database comes first. A file is stored before its row and never changes, so every row finds its file."""
    copy = Path(scratch, databases.NAMES[connection.vendor])
    databases.dump(copy)
    yield copy.name, copy.open("rb")
    if with_keys:
        keys = {"secret_key": [settings.SECRET_KEY], "encryption_key": settings.ENCRYPTION_KEYS}
        yield KEYS, io.BytesIO(json.dumps(keys).encode())
    if with_files:
        for name in _stored_names(""):
            yield FILES + name, io.BytesIO(storage.read(name))
        for path in sorted(settings.MAIL_DIR.glob("[!.]*")):
            yield MAIL + path.name, path.open("rb")
    if settings.SANDBOX:
        for path in sorted(settings.SANDBOX_DIR.glob("*.sqlite3")):
            databases.copy_sqlite(path, copy := Path(scratch, path.name))
            yield SANDBOX + path.name, copy.open("rb")
        for path in settings.SANDBOX_DIR.glob("clock.json"):
            yield SANDBOX + path.name, path.open("rb")


def _stored_names(folder: str) -> Iterator[str]:
    try:
        folders, names = storages["default"].listdir(folder)
    except FileNotFoundError:  # nothing has been stored yet
        return
    yield from (folder + name for name in sorted(names) if not name.startswith(".draft-"))
    for name in sorted(folders):
        yield from _stored_names(f"{folder}{name}/")


def _add(archive: tarfile.TarFile, name: str, data: IO[bytes], now: datetime) -> str:
    with data:
        digest = hashlib.file_digest(data, "sha256").hexdigest()  # type: ignore[call-overload]
        member = tarfile.TarInfo(name)
        member.size, member.mode, member.mtime = data.seek(0, os.SEEK_END), 0o600, int(now.timestamp())
        data.seek(0)
        archive.addfile(member, data)
    return digest
