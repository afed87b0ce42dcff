"""Django's command, which empties every table and so must get past the audit log's guard."""

from typing import Any

from django.core.management.commands import flush

from core import audit_guard


class Command(flush.Command):
    def handle(self, **options: Any) -> None:
        with audit_guard.lifted():
            super().handle(**options)
