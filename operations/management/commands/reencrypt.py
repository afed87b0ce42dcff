from typing import Any

from core import clock, commands
from operations import rotation


class Command(commands.Command):
    help = "Encrypt every stored secret with the newest key. Older keys can then be removed."

    def handle(self, *args: Any, **options: Any) -> None:
        self.stdout.write(f"Secrets now under the first key: {rotation.reencrypt(now=clock.now()):,}.")
