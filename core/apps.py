from typing import Any

from django.apps import AppConfig
from django.db import connection
from django.db.backends.signals import connection_created
from django.db.models.signals import post_migrate


class CoreConfig(AppConfig):
    name = "core"

    def ready(self) -> None:
        from core import audit_guard, checks, compiler  # noqa: F401
        from core.alerts import watchers  # also registers the jobs of mail and alerts

        watchers.register()
        connection_created.connect(compiler.install)
        post_migrate.connect(create_default_merchant, sender=self)
        post_migrate.connect(audit_guard.install, sender=self)


def create_default_merchant(**kwargs: Any) -> None:
    from core.models import Merchant

    if Merchant._meta.db_table in connection.introspection.table_names() and not Merchant.objects.exists():
        Merchant.objects.create(slug="default", name="My company", is_default=True)
