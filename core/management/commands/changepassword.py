"""Django's command, with an entry in the audit log."""

import getpass
from typing import Any

from django.contrib.auth.management.commands import changepassword
from django.contrib.auth.models import User

from core import audit, clock, users


class Command(changepassword.Command):
    def handle(self, *args: Any, **options: Any) -> Any:
        done = super().handle(*args, **options)
        user = User.objects.get(username=options["username"] or getpass.getuser())
        summary = f"Set a new password for {user}"
        users.record("password_set", summary, user=user, actor=audit.COMMAND_LINE, now=clock.now())
        return done
