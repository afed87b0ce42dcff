"""Putting a backup into an empty database. Nothing is written until all of it has been checked."""

import hashlib
import json
import shutil
import tarfile
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

from django.conf import settings
from django.db import connection
from django.db.migrations.loader import MigrationLoader

from core import clock, database, storage
from core.errors import Refusal
from operations.recovery import backup, databases


def check(path: Path) -> dict[str, Any]:
    """The manifest of a backup that is whole."""
    with _unpacked(path) as (_, manifest):
        return manifest


def restore(path: Path) -> dict[str, Any]:
    """The database goes in last, so that a restore which fails can be run again."""
    with database.migration_lock():
        databases.refuse_unless_empty()
        with _unpacked(path) as (folder, manifest):
            _refuse_unsuitable(manifest)
            _restore_keys(folder / backup.KEYS, manifest)
            # The sandbox stands for Stripe, which does not go back in time. One that is still there is kept.
            has_sandbox = any(settings.SANDBOX_DIR.glob("*.sqlite3"))
            for name in manifest["sha256"]:
                rest = name.partition("/")[2]
                if name.startswith(backup.FILES):
                    storage.put_once(rest, (folder / name).read_bytes())
                elif name.startswith(backup.MAIL):
                    storage.create_file(settings.MAIL_DIR / rest, (folder / name).read_bytes())
                elif name.startswith(backup.SANDBOX) and not has_sandbox:
                    storage.create_file(settings.SANDBOX_DIR / rest, (folder / name).read_bytes())
            taken_at = datetime.fromisoformat(manifest["taken_at"])
            databases.load(folder / databases.NAMES[connection.vendor], taken_at=taken_at, now=clock.now())
    return manifest


@contextmanager
def _unpacked(path: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    with tempfile.TemporaryDirectory(dir=settings.METERBOOK_HOME, prefix=".restore-") as scratch:
        folder = Path(scratch)
        try:
            sums = _unpack(path, folder)
            manifest = json.loads((folder / backup.MANIFEST).read_text()) if sums.pop(backup.MANIFEST, "") else {}
        except (tarfile.TarError, EOFError, zlib.error, ValueError) as error:
            raise Refusal(f"{path} is damaged, or is not a Meterbook backup: {error}.") from error
        except OSError as error:
            raise Refusal(f"{path} cannot be unpacked: {error.strerror or error}.") from error
        if not isinstance(manifest, dict) or manifest.get("format") != backup.FORMAT:
            raise Refusal(f"{path} is not a backup that this release of Meterbook can read.")
        if differing := sorted({name for name, _ in sums.items() ^ manifest["sha256"].items()}):
            raise Refusal(f"{path} is damaged: {', '.join(differing[:5])} is missing or has changed.")
        yield folder, manifest


def _unpack(path: Path, folder: Path) -> dict[str, str]:
    sums = {}
    with tarfile.open(path, "r:gz") as archive:
        for member in archive:
            name = PurePosixPath(member.name)
            if not member.isfile() or name.is_absolute() or ".." in name.parts:
                raise ValueError(f"it holds {member.name!r}")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("w+b") as file:
                shutil.copyfileobj(archive.extractfile(member), file)  # type: ignore[arg-type]
                file.seek(0)
                sums[member.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return sums


def _refuse_unsuitable(manifest: dict[str, Any]) -> None:
    if manifest["database"] != connection.vendor:
        raise Refusal(f"The backup is of a {manifest['database']} database, and cannot go into {connection.vendor}.")
    found = MigrationLoader(None).disk_migrations
    known = {".".join(key) for name, migration in found.items() for key in (name, *migration.replaces)}
    if later := sorted(set(manifest["migrations"]) - known):
        raise Refusal(f"The backup is from a later release, which has the migration {later[0]}. Restore it with that.")


def _restore_keys(source: Path, manifest: dict[str, Any]) -> None:
    keys = json.loads(source.read_text()) if source.exists() else {}
    is_known = manifest["encryption_key"] in map(backup.fingerprint, settings.ENCRYPTION_KEYS)
    if not is_known and (not keys or settings.ENCRYPTION_KEYS_ARE_GIVEN):
        where = f"It is in the backup's {backup.KEYS}" if keys else "The backup was made without its keys"
        raise Refusal(f"The backup needs another encryption key. {where}. Add the key to METERBOOK_ENCRYPTION_KEY.")
    for name, values in keys.items():
        path = settings.METERBOOK_HOME / name
        # A key that is in the folder stays behind the backup's, since another database may need it.
        kept = path.read_text().split() if path.exists() and name == "encryption_key" else []
        draft = source.with_name(name)
        draft.touch(mode=0o600)
        draft.write_text("\n".join(dict.fromkeys([*values, *kept])))
        draft.replace(path)
