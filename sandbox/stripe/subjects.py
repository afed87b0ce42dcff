"""Importing a subject's module registers its routes and timed actions."""

from sandbox.stripe import catalog, customers, invoice_items, invoices, meters, schedules, subscriptions

__all__ = ["catalog", "customers", "invoice_items", "invoices", "meters", "schedules", "subscriptions"]
