from django.apps import AppConfig


class ReportsConfig(AppConfig):
    name = "reports"

    def ready(self) -> None:
        from core import posting
        from reports import catalogue  # noqa: F401  (it declares the reports)
        from reports.selectors.closing import closed_through

        posting.closed_through.register("close", closed_through)
        from reports.services import digests, insights  # noqa: F401  (they register their jobs)
