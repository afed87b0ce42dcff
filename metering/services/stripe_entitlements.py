"""Our copy of the features that Stripe's own entitlements give each customer."""

from datetime import datetime, timedelta

from django.db import transaction

from billing.models import Account
from billing.stripe.gateway import Gateway, every, stripe_job
from core import audit, work
from core.models import Merchant

KIND = "entitlements.active_entitlement_summary"


def on_event(merchant_id: int, customer_id: str) -> None:
    for account in Account.objects.filter(merchant_id=merchant_id, stripe_customer_id=customer_id):
        work.enqueue(read, account, account_id=account.pk)


@stripe_job("metering.read_entitlements", "Read a customer's entitlements in Stripe")
def read(*, account_id: int, now: datetime) -> None:
    """The event embeds only the first ten, and may be out of date, so the list is read whole."""
    account = Account.objects.select_related("merchant").get(pk=account_id)
    service = Gateway(account.merchant).api.entitlements.active_entitlements
    active = [] if account.stripe_customer_deleted else every(service, customer=account.stripe_customer_id)
    _store(account, {row.lookup_key.lower() for row in active}, now)


@transaction.atomic
def _store(account: Account, features: set[str], now: datetime) -> None:
    known = set(account.stripe_entitlements.values_list("feature", flat=True))
    if known == features:
        return
    account.stripe_entitlements.exclude(feature__in=features).delete()
    for feature in sorted(features - known):
        account.stripe_entitlements.create(merchant_id=account.merchant_id, feature=feature)
    summary = f"Stripe's entitlements: {', '.join(sorted(features)) or 'none'}"
    audit.record("entitlements.mirrored", summary, target=account, actor=audit.STRIPE, now=now)


@stripe_job("metering.refresh_entitlements", "Check Stripe's entitlements", every=timedelta(days=1))
def refresh(*, merchant_id: int, now: datetime) -> None:
    """Catch up on lost webhooks and adopted customers. A merchant with no features in Stripe costs one call."""
    customers = Account.objects.filter(merchant_id=merchant_id).exclude(stripe_customer_id="")
    if not customers.exists():
        return
    if not Gateway(Merchant.objects.get(pk=merchant_id)).api.entitlements.features.list({"limit": 1}).data:
        customers = customers.filter(stripe_entitlements__isnull=False).distinct()
    for account in customers:
        work.ensure(read, account, account_id=account.pk)
