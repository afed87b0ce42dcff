"""Making sure that the page behind a failed-payment email offers more than the method that failed."""

from datetime import datetime

import stripe

from billing.stripe.gateway import Gateway
from core import alerts
from invoices.models import Invoice

WANTED = {"card", "us_bank_account"}
ALERT_KEY = "ach-not-offered"


def offer_ach(invoice: Invoice, now: datetime) -> None:
    """Stripe's page offers the types of the invoice's payment intent, which it may have taken from the saved card."""
    if invoice.currency != "USD":
        return
    api = Gateway(invoice.merchant).api
    query = {"invoice": invoice.stripe_id, "status": "open", "expand": ["data.payment.payment_intent"]}
    default = next((row for row in api.invoice_payments.list(query).data if row.is_default), None)
    if default is None or set(types := default.payment.payment_intent.payment_method_types) >= WANTED:
        return
    try:
        api.invoices.update(
            invoice.stripe_id, {"payment_settings": {"payment_method_types": sorted({*types, *WANTED})}}
        )
    except stripe.InvalidRequestError as error:
        # The email is still worth sending: its link takes another card.
        alerts.raise_alert(
            about=invoice.merchant,
            key=ALERT_KEY,
            severity="warning",
            title="Stripe would not offer ACH after a failed payment",
            detail=f"{invoice}: {error.user_message or error}\n"
            "Turn on ACH Direct Debit in Stripe's payment methods, or stop offering it under Reminders.",
            now=now,
        )
    else:
        alerts.resolve(merchant_id=invoice.merchant_id, key=ALERT_KEY, now=now)
