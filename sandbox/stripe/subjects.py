"""Importing a subject's module registers its routes and timed actions."""

from sandbox.stripe import (
    catalog,
    checkout,
    coupons,
    credit_notes,
    entitlements,
    invoice_items,
    invoices,
    meters,
    previews,
    schedules,
    subscriptions,
    tax_rates,
)

__all__ = [
    "catalog",
    "checkout",
    "coupons",
    "credit_notes",
    "entitlements",
    "invoice_items",
    "invoices",
    "meters",
    "previews",
    "schedules",
    "subscriptions",
    "tax_rates",
]
