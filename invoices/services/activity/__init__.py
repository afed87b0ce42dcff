"""What has happened to an invoice since it was issued: fetched from Stripe, then stored in one transaction."""

from invoices.services.activity.fetching import EXPAND, Activity, charges_of_customer, fetch, fetch_prepayment
from invoices.services.activity.storing import store, store_prepayment

__all__ = ["EXPAND", "Activity", "charges_of_customer", "fetch", "fetch_prepayment", "store", "store_prepayment"]
