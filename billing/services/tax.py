"""The merchant's switch for Stripe Tax."""

from datetime import datetime

import stripe
from django.db import transaction

from billing import jobs
from billing.models import Account, TaxSwitch
from billing.selectors.tax import switch_of
from billing.stripe import tax
from billing.stripe.checkout import StripeUnavailable
from billing.stripe.gateway import Gateway, refusals
from core import alerts, audit
from core.errors import Refusal
from core.models import Merchant


def switch_tax(*, merchant: Merchant, is_on: bool, actor: str, now: datetime) -> None:
    """It applies to every invoice not yet issued. It calls Stripe, so use it outside a transaction."""
    if is_on == bool(switch_of(merchant.pk)):
        return
    if is_on:
        _check_settings(merchant)
    with transaction.atomic():
        TaxSwitch.objects.update_or_create(merchant=merchant, defaults={"is_on": is_on})
        summary = f"Switched Stripe Tax {'on' if is_on else 'off'}"
        audit.record("tax.switched", summary, target=merchant, actor=actor, now=now, after={"is_on": is_on})
        for account in Account.objects.filter(merchant=merchant).exclude(stripe_customer_id="").order_by("pk"):
            jobs.sync_account(account)
        if not is_on:
            Account.objects.filter(merchant=merchant, lacks_tax_location=True).update(lacks_tax_location=False)
            alerts.resolve(merchant_id=merchant.pk, key=tax.UNLOCATED_ALERT, now=now)


def _check_settings(merchant: Merchant) -> None:
    """Our prices do not say whether they include tax, so without a default Stripe would refuse every subscription."""
    try:
        with refusals():
            found = Gateway(merchant).api.tax.settings.retrieve()
    except stripe.StripeError as error:
        raise StripeUnavailable("Stripe cannot be reached just now. Try again shortly.") from error
    if found.status != "active":
        raise Refusal("Stripe Tax is not set up. Give your head office's address in Stripe's tax settings first.")
    if not found.defaults.tax_behavior:
        raise Refusal("Choose in Stripe's tax settings whether prices include tax, and try again.")
