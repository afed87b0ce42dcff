from invoices.admin import brand, corrections, invoice_page, invoices  # noqa: F401
