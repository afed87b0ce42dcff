import gzip
import io
import stat
import tarfile
from pathlib import Path

import pytest
from django.core.management import CommandError, call_command
from django.db import connection
from django.db.migrations.recorder import MigrationRecorder

from core import storage
from core.errors import Refusal
from core.models import Merchant
from operations.recovery import restore
from tests.core.test_storage import bucket, moto_url  # noqa: F401


@pytest.fixture
def back_up(transactional_db, tmp_path, capsys):
    def back_up(*options):
        call_command("backup", tmp_path, *options)
        return Path(capsys.readouterr().out.strip())

    return back_up


def test_the_database_files_and_keys_come_back_paused(back_up, new_installation, settings, bucket):  # noqa: F811
    Merchant.objects.update(name="Łódź & 'Sons' \\.")
    storage.put_once("1001/a.pdf", b"%PDF")
    settings.ENCRYPTION_KEYS = ["n" * 32, "o" * 32]
    path = back_up()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600

    new_installation.make_database(migrated=False)
    assert "until you resume" in new_installation.run("restore", path).stdout
    home = new_installation.home
    assert new_installation.query("SELECT name FROM core_merchant") == [("Łódź & 'Sons' \\.",)]
    assert new_installation.query("SELECT resumed_at FROM operations_restore") == [(None,)]
    assert (home / "files/1001/a.pdf").read_bytes() == b"%PDF"
    assert (home / "secret_key").read_text() == settings.SECRET_KEY
    assert (home / "encryption_key").read_text().split()[:2] == settings.ENCRYPTION_KEYS


def repacked(path, change):
    with tarfile.open(path) as archive:
        parts = {member.name: archive.extractfile(member).read() for member in archive} | change
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in parts.items():
            if data is not None:
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return gzip.compress(packed.getvalue(), 1)


def test_a_backup_that_is_not_whole_or_not_for_here_is_refused(back_up, tmp_path, settings, monkeypatch):
    storage.put_once("a.pdf", b"%PDF")
    path, bad = back_up("--without-keys"), tmp_path / "bad"
    manifest = restore.check(path)
    assert "keys.json" not in manifest["sha256"]
    for data, words in [
        (path.read_bytes()[:-2000], "is damaged"),
        (b"account_id,name\n", "not a Meterbook backup"),
        (repacked(path, {"files/a.pdf": b"other"}), "files/a.pdf is missing or has changed"),
        (repacked(path, {"files/a.pdf": None}), "files/a.pdf is missing or has changed"),
        (repacked(path, {"manifest.json": None}), "not a backup"),
        (repacked(path, {"../stray": b""}), "it holds '../stray'"),
    ]:
        bad.write_bytes(data)
        with pytest.raises(CommandError, match=words):
            call_command("restore", bad, "--check")
    for arguments, words in [
        (("backup", path), "overwrites nothing"),
        (("backup", tmp_path / "no/folder"), "cannot be written"),
        (("restore", path), "is not empty"),
    ]:
        with pytest.raises(CommandError, match=words):
            call_command(*arguments)

    MigrationRecorder(connection).record_applied("core", "9999_later")
    try:
        call_command("backup", tmp_path / "later")
    finally:
        MigrationRecorder(connection).record_unapplied("core", "9999_later")
    monkeypatch.setattr(restore.databases, "refuse_unless_empty", lambda: None)
    settings.ENCRYPTION_KEYS = ["x" * 32]
    for source, words in [(path, "needs another encryption key"), (tmp_path / "later", "from a later release")]:
        with pytest.raises(Refusal, match=words):
            restore.restore(source)
