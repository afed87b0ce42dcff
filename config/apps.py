from typing import Any

from django.apps import AppConfig, apps
from django.core.management import call_command
from django.db.models.signals import post_migrate


class ProjectConfig(AppConfig):
    name = "config"

    def ready(self) -> None:
        from config import schedules

        post_migrate.connect(schedules.install, sender=apps.get_app_config("django_q"))
        post_migrate.connect(create_cache_table, sender=apps.get_app_config("core"))


def create_cache_table(**kwargs: Any) -> None:
    """Made even while Redis is in use, so that ``REDIS_URL`` can be unset at any time."""
    call_command("createcachetable", "meterbook_cache", verbosity=0)
