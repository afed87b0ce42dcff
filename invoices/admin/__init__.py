from invoices.admin import brand  # noqa: F401
