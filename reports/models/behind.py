"""The rows behind the money figures. These have no tables: they give each list a page and a permission."""

from invoices.models import CreditNoteLine, InvoiceLine, Movement


class LedgerEntry(Movement):
    class Meta:
        proxy = True
        default_permissions = ("view",)
        verbose_name_plural = "ledger entries"


class InvoicedLine(InvoiceLine):
    class Meta:
        proxy = True
        default_permissions = ("view",)


class CreditedLine(CreditNoteLine):
    class Meta:
        proxy = True
        default_permissions = ("view",)
