"""Django's command, with an entry in the audit log."""

from typing import Any

from django.contrib.auth.management.commands import createsuperuser
from django.contrib.auth.models import User

from core import audit, clock, users


class Command(createsuperuser.Command):
    def handle(self, *args: Any, **options: Any) -> None:
        earlier = list(User.objects.filter(is_superuser=True).values_list("pk", flat=True))
        super().handle(*args, **options)
        for user in User.objects.filter(is_superuser=True).exclude(pk__in=earlier):
            after = {"username": user.username, "email": user.email, "is_superuser": True}
            summary = f"Added the superuser {user}"
            users.record("created", summary, user=user, actor=audit.COMMAND_LINE, now=clock.now(), after=after)
