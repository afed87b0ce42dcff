from django.apps import AppConfig


class MeteringConfig(AppConfig):
    name = "metering"

    def ready(self) -> None:
        from core import imports
        from metering.importers import UsageImporter

        imports.register(UsageImporter())
