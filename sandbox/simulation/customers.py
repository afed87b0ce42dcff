"""What the merchant's customers do in Stripe: save a card, and pay their invoices."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import stripe
from django.conf import settings

from billing.models import Account
from invoices.models import Invoice

CARD = "pm_card_visa"


def stripe_client() -> stripe.StripeClient:
    """Not the product's gateway: these are other people's calls."""
    return stripe.StripeClient(
        settings.STRIPE_SECRET_KEY,
        stripe_version=settings.STRIPE_API_VERSION,
        base_addresses={"api": settings.STRIPE_API_BASE},
    )


class Customers:
    def __init__(self, pays_after_days: Mapping[str, int | None], default_days: int | None = 0) -> None:
        """``pays_after_days`` is by account id, and None means never."""
        self.api = stripe_client().v1
        self.pays_after_days, self.default_days = pays_after_days, default_days
        self._methods: dict[str, str] = {}

    def save_payment_method(self, account: Account, token: str = CARD) -> None:
        method = self.api.payment_methods.attach(token, {"customer": account.stripe_customer_id})
        self.api.customers.update(
            account.stripe_customer_id, {"invoice_settings": {"default_payment_method": method.id}}
        )

    def pay(self, invoice: Invoice, token: str = CARD) -> None:
        customer = invoice.account.stripe_customer_id
        if (key := f"{customer} {token}") not in self._methods:
            self._methods[key] = self.api.payment_methods.attach(token, {"customer": customer}).id
        self.api.invoices.pay(invoice.stripe_id, {"payment_method": self._methods[key]})

    def pay_what_is_due(self, now: datetime) -> None:
        owed = Invoice.objects.filter(status=Invoice.Status.OPEN, is_automatic=False).exclude(stripe_id="")
        for invoice in owed.select_related("account").order_by("pk"):
            days = self.pays_after_days.get(invoice.account.code, self.default_days)
            if days is not None and invoice.issued_at + timedelta(days=days) <= now:
                self.pay(invoice)
