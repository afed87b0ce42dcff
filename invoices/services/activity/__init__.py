"""What has happened to an invoice since it was issued: fetched from Stripe, then stored in one transaction."""

from invoices.services.activity.fetching import EXPAND, Activity, charges_of_customer, fetch
from invoices.services.activity.storing import store

__all__ = ["EXPAND", "Activity", "charges_of_customer", "fetch", "store"]
