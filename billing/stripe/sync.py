"""Finding what Stripe lacks for a merchant, and asking for it."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Exists, OuterRef, Q, QuerySet

from billing import jobs
from billing.models import Account, Biller, BillerTerm, Plan, Price, StripeLink, Subscription, UsageType
from billing.selectors import accounts as selectors
from billing.selectors.charges import waiting_charges
from billing.stripe import customers, endpoint
from billing.stripe.gateway import Gateway, stripe_job
from core import work
from core.models import Merchant

# Time for a renewal's webhook to arrive before we go and look.
WEBHOOK_WAIT = timedelta(minutes=10)
IS_OURS = Q(biller=Biller.METERBOOK)


@stripe_job(jobs.SYNC_MERCHANT, "Create what Stripe lacks")
def sync_merchant(*, merchant_id: int, now: datetime) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    for plan in Plan.objects.filter(merchant=merchant, versions__prices__stripe_id="").distinct():
        work.enqueue(jobs.SYNC_PLAN, plan, plan_id=plan.pk)
    for account in _without_customer(merchant, now) | _without_subscription(merchant, now):
        jobs.sync_account(account)
    endpoint.ensure(Gateway(merchant))


@work.job(jobs.READ_AGAIN, "Read every account from Stripe again")
def read_again(*, merchant_id: int, now: datetime) -> None:
    merchant = Merchant.objects.get(pk=merchant_id)
    work.enqueue(jobs.SYNC_MERCHANT, merchant, merchant_id=merchant_id)
    for account in Account.objects.filter(merchant=merchant).exclude(stripe_customer_id=""):
        jobs.sync_account(account)
        customers.history_wanted(account)


@work.job("billing.sweep", "Start and renew subscriptions", every=timedelta(minutes=5))
def sweep(*, merchant_id: int, now: datetime) -> None:
    """Find what has become due by the passing of time alone, whether or not a webhook has told us."""
    merchant = Merchant.objects.get(pk=merchant_id)
    live = Subscription.objects.filter(merchant=merchant, ended_at=None)
    renewed = live.filter(current_ends_at__lt=now - WEBHOOK_WAIT)
    accounts = Account.objects.filter(merchant=merchant)
    for account in [*_without_subscription(merchant, now), *accounts.filter(pk__in=renewed.values("account"))]:
        work.ensure(jobs.SYNC_ACCOUNT, account, account_id=account.pk)
    stranded = waiting_charges().filter(merchant=merchant, period__lte=merchant.period_at(now))
    for account in accounts.filter(pk__in=stranded.values("account")).exclude(pk__in=live.values("account")):
        work.ensure(jobs.BILL_CHARGES, account, account_id=account.pk)


def lacking(merchant: Merchant, now: datetime) -> Iterator[tuple[str, str]]:
    """The kind and name of each object that we have yet to create. It makes no call to Stripe."""
    link = StripeLink.objects.filter(merchant=merchant).first()
    if settings.STRIPE_WEBHOOK_BASE_URL and not (link and endpoint.registered(link)):
        yield "webhook endpoint", settings.STRIPE_WEBHOOK_BASE_URL
    for usage_type in UsageType.objects.filter(merchant=merchant, stripe_meter_id="", prices__isnull=False).distinct():
        yield "meter", usage_type.code
    for price in Price.objects.filter(merchant=merchant, stripe_id="").select_related("version__plan"):
        yield "price", f"{price.version}: {price}"
    for account in _without_customer(merchant, now):
        yield "customer", account.code
    for account in _without_subscription(merchant, now):
        yield "subscription", account.code


def _accounts(merchant: Merchant, now: datetime) -> QuerySet[Account]:
    accounts = Account.objects.filter(merchant=merchant).order_by("code")
    return accounts.alias(biller=selectors.biller_column("pk", merchant.period_at(now)))


def _without_customer(merchant: Merchant, now: datetime) -> QuerySet[Account]:
    coming = BillerTerm.objects.filter(
        account=OuterRef("pk"), biller=Biller.METERBOOK, starts__gt=merchant.period_at(now)
    )
    return _accounts(merchant, now).filter(IS_OURS | Exists(coming), stripe_customer_id="")


def _without_subscription(merchant: Merchant, now: datetime) -> QuerySet[Account]:
    covering = Subscription.objects.filter(
        Q(last_period=None) | Q(last_period__gte=merchant.period_at(now)), account=OuterRef("pk")
    ).exclude(stripe_id="")
    return _accounts(merchant, now).filter(~Exists(covering), IS_OURS)
