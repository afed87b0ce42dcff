"""Importing a subject's module registers its routes and timed actions."""

from sandbox.stripe import (
    catalog,
    checkout,
    credit_notes,
    entitlements,
    invoice_items,
    invoices,
    meters,
    previews,
    schedules,
    subscriptions,
)

__all__ = [
    "catalog",
    "checkout",
    "credit_notes",
    "entitlements",
    "invoice_items",
    "invoices",
    "meters",
    "previews",
    "schedules",
    "subscriptions",
]
