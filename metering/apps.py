from django.apps import AppConfig


class MeteringConfig(AppConfig):
    name = "metering"

    def ready(self) -> None:
        from billing.stripe import drafts, subscriptions
        from core import imports, merchants
        from metering.importers import UsageImporter
        from metering.selectors import has_events
        from metering.services import forwarding
        from metering.sources import pulling

        imports.register(UsageImporter())
        merchants.has_months.register("usage events", has_events)
        subscriptions.followed.register("usage", forwarding.release_waiting)
        drafts.opened.register("usage", forwarding.schedule_last_flush)
        drafts.opened.register("usage source", pulling.schedule_last_pull)
