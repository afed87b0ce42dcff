from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from core import clock, commands, database
from core.errors import Refusal
from operations.recovery import backup


class Command(commands.Command):
    help = "Write the database, stored files and keys to one file. The server may keep running."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("path", type=Path, metavar="PATH", help="a new .tar.gz file, or a folder to put one in")
        parser.add_argument("--without-files", action="store_true", help="for a bucket that is kept safe another way")
        parser.add_argument("--without-keys", action="store_true", help="if you keep the keys somewhere else")

    def handle(self, *args: Any, **options: Any) -> None:
        if database.is_empty():
            raise Refusal(
                "The database is empty, so there is nothing to back up. Check METERBOOK_HOME and DATABASE_URL."
            )
        if "operations.0001_initial" in database.pending_migrations():
            raise Refusal("The database is too old for a backup that can be restored. Copy it with its own tools.")
        now, path = clock.now(), options["path"]
        if path.is_dir():
            path /= f"meterbook-{now:%Y%m%dT%H%M%SZ}.tar.gz"
        with_keys = not options["without_keys"]
        manifest = backup.write(path, with_files=not options["without_files"], with_keys=with_keys, now=now)
        files = sum(name.startswith(backup.FILES) for name in manifest["sha256"])
        keys = "It holds the keys, so guard it as you do them." if with_keys else "It holds no keys."
        self.note(f"Backed up the database and {files:,} stored {'file' if files == 1 else 'files'}. {keys}")
        self.stdout.write(str(path))
