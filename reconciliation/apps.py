from django.apps import AppConfig


class ReconciliationConfig(AppConfig):
    name = "reconciliation"

    def ready(self) -> None:
        from core import imports
        from reconciliation.importers.ledger import LedgerImporter
        from reconciliation.services import runs  # noqa: F401  (it registers the jobs)
        from reconciliation.services.quickbooks import connection  # noqa: F401  (it adds to `doctor`)

        imports.register(LedgerImporter())
