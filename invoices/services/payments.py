"""Our rows for an invoice's payments, kept in line with Stripe's."""

from datetime import datetime

from core.hooks import Hook
from invoices.models import Payment

# Called when a payment appears or its status changes, and when a dispute of it opens or closes. It runs in the
# transaction that stores the change, with the invoice locked and already up to date.
payment_changed: Hook[[Payment, datetime], None] = Hook()
