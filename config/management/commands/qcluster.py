from typing import Any

from config import workers
from core import commands


class Command(commands.Command):
    help = "Run the workers alone, beside a web server of your own or on a further machine."

    def handle(self, *args: Any, **options: Any) -> None:
        workers.run()
