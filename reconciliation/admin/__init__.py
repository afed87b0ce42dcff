from reconciliation.admin import discrepancies, overview, quickbooks, runs  # noqa: F401
