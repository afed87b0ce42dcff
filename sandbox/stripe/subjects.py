"""Importing a subject's module registers its routes and timed actions."""

from sandbox.stripe import catalog, credit_notes, invoice_items, invoices, meters, previews, schedules, subscriptions

__all__ = ["catalog", "credit_notes", "invoice_items", "invoices", "meters", "previews", "schedules", "subscriptions"]
