from invoices.models.invoices import Difference, Invoice, InvoiceLine

__all__ = ["Difference", "Invoice", "InvoiceLine"]
