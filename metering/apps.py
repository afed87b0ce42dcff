from django.apps import AppConfig


class MeteringConfig(AppConfig):
    name = "metering"

    def ready(self) -> None:
        from core import imports, merchants
        from metering.importers import UsageImporter
        from metering.selectors import has_events

        imports.register(UsageImporter())
        merchants.has_months.register("usage events", has_events)
