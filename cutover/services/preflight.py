"""The checks before going live that must ask Stripe or the mail provider. They read in pages, not by account."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

import stripe
from django.conf import settings
from django.db import transaction

from billing.models import Account, InvoiceItem, Subscription
from billing.stripe import catalogue, endpoint
from billing.stripe.gateway import Gateway, every, our_id_of, refusals
from billing.stripe.subscriptions import ENDED
from core import audit, clock, mail, money
from core.errors import Refusal
from cutover.digests import digest
from cutover.models import Cohort, Cutover
from cutover.selectors.cohorts import members, still_legacy
from cutover.services import findings

PROBE_PRODUCT = "Meterbook webhook check"
PROBE_EVENT = "product.updated"


@dataclass(frozen=True)
class Check:
    name: str
    problems: Sequence[str]

    @property
    def is_passed(self) -> bool:
        return not self.problems


def moving(cohort: Cohort, now: datetime) -> list[Account]:
    """The accounts that going live would hand to us: all but those that will have left."""
    return still_legacy(members(cohort).prefetch_related("contacts"), cohort.merchant.period_at(now).next)


def digest_of(accounts: Sequence[Account]) -> str:
    return digest([(account.pk, account.stripe_customer_id, account.collection) for account in accounts])


def run(*, cohort_id: int, actor: str, now: datetime) -> None:
    """Call it outside any transaction. A service that cannot be asked fails its check."""
    cohort = Cohort.objects.select_related("merchant").get(pk=cohort_id)
    accounts = moving(cohort, now)
    findings.find_custom(cohort.merchant, accounts, now)
    probes: dict[str, Callable[[], Iterator[str]]] = {
        "Stripe has our webhook endpoint": lambda: _endpoint(Gateway(cohort.merchant), now),
        "A test-mode email is accepted": lambda: _email(cohort),
        "Contacts and payment methods exist": lambda: _customers(Gateway(cohort.merchant), accounts),
        "Nothing foreign is pending in Stripe": lambda: _foreign(Gateway(cohort.merchant), accounts),
    }
    checks = [Check(name, _problems(probe)) for name, probe in probes.items()]
    with transaction.atomic():
        results = [asdict(check) for check in checks]
        Cohort.objects.filter(pk=cohort_id).update(
            preflight=results, preflight_of=digest_of(accounts), preflight_at=now
        )
        summary = f"Ran the preflight of {cohort}: {sum(check.is_passed for check in checks)} of {len(checks)} passed"
        audit.record("cohort.preflight", summary, target=cohort, actor=actor, now=now, after={"checks": results})


def _problems(probe: Callable[[], Iterator[str]]) -> list[str]:
    try:
        with refusals(stripe.StripeError):
            return list(probe())
    except Refusal as refusal:
        return [str(refusal)]


def _endpoint(gateway: Gateway, now: datetime) -> Iterator[str]:
    if not settings.STRIPE_WEBHOOK_BASE_URL:
        yield "Stripe cannot reach this server. Set METERBOOK_PUBLIC_URL."
        return
    endpoint.ensure(gateway)
    product = catalogue.product_id(gateway, PROBE_PRODUCT, now)
    # Saved first, because the webhook can arrive before the reply does.
    row, _ = Cutover.objects.update_or_create(merchant=gateway.merchant, defaults={"probe_product_id": product})
    Cutover.objects.filter(pk=row.pk, probe_waiting_since=None).update(probe_waiting_since=now)
    gateway.api.products.update(product, {"metadata": {"probe": uuid.uuid4().hex}})


def on_product_event(merchant_id: int, product_id: str) -> None:
    probed = Cutover.objects.filter(merchant_id=merchant_id, probe_product_id=product_id)
    probed.update(probe_waiting_since=None, probe_answered_at=clock.now())


def _email(cohort: Cohort) -> Iterator[str]:
    mail.send_trial(cohort.merchant)
    if settings.STRIPE_LIVE_MODE and (settings.MAILGUN_TEST_MODE or not settings.MAILGUN_API_KEY):
        yield "Customers would get no invoice. Set MAILGUN_API_KEY, and unset MAILGUN_TEST_MODE."


def _customers(gateway: Gateway, accounts: Sequence[Account]) -> Iterator[str]:
    wanted = {account.stripe_customer_id for account in accounts} - {""}
    can_pay = {
        customer.id: bool(customer.invoice_settings.default_payment_method or customer.default_source)
        for customer in (every(gateway.api.customers) if wanted else ())
    }
    for account in accounts:
        if not account.emails:
            yield f"{account} has no billing contact."
        if account.stripe_customer_id and account.stripe_customer_id not in can_pay:
            yield f"{account}: Stripe has no customer {account.stripe_customer_id}."
        elif account.collection == Account.Collection.AUTO and not can_pay.get(account.stripe_customer_id):
            yield f"{account} is charged automatically, and Stripe has no default payment method for it."


def _foreign(gateway: Gateway, accounts: Sequence[Account]) -> Iterator[str]:
    by_customer = {account.stripe_customer_id: account for account in accounts if account.stripe_customer_id}
    if not by_customer:
        return
    our_ids = {
        str(our_id)
        for model in (InvoiceItem, Subscription)
        for our_id in model.objects.filter(merchant=gateway.merchant).values_list("uuid", flat=True)
    }
    for item in every(gateway.api.invoice_items, pending=True):
        if (account := by_customer.get(item.customer)) and our_id_of(item) not in our_ids:
            amount = money.display(item.amount, item.currency.upper())
            yield f"{account} has the pending item {item.id} for {amount}, which our first invoice would sweep up."
    for found in every(gateway.api.subscriptions):
        account = by_customer.get(found.customer)
        if account and found.status not in ENDED and our_id_of(found) not in our_ids:
            yield f"{account} has the subscription {found.id}, which we did not make. End it in Stripe."
