from invoices.admin import brand, invoice_page, invoices  # noqa: F401
