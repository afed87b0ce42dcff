from django.apps import AppConfig


class ArchiveConfig(AppConfig):
    name = "invoices.archive"

    def ready(self) -> None:
        from billing.models import Account, ApiKey
        from core.models import AuditEntry, Email
        from invoices.archive import export, tables, verify  # noqa: F401  (they register their jobs)
        from invoices.models import InvoiceLine
        from metering.models import UsageEvent, UsageRevision

        tables.include_apps("billing", "metering", "invoices")
        tables.include(Account, month=None)
        tables.include(InvoiceLine, month="invoice__period")
        tables.include(UsageRevision, month="total__period")
        tables.include(AuditEntry, month="at")
        # An email's words hold links that pay an invoice or sign a customer in.
        tables.include(Email, month="queued_at", omit={"text", "html", "variables"})
        # Totals are what is billed. Raw events run to millions, and have no index by which to find the new ones.
        tables.leave_out(ApiKey, UsageEvent)
