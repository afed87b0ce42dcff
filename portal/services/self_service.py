"""What a customer may change, and the merchant's say in it."""

from collections.abc import Iterable
from datetime import datetime

import stripe
from django.db import transaction

from billing.models import Account, Plan
from billing.selectors.accounts import latest_plan
from billing.services import terms, upgrades
from billing.stripe.gateway import Gateway
from core import alerts, audit
from core.errors import Refusal
from core.models import Merchant
from portal.models import PortalOptions
from portal.selectors import plans


@transaction.atomic
def set_options(*, merchant: Merchant, offered: Iterable[Plan], may_cancel: bool, actor: str, now: datetime) -> None:
    options = PortalOptions.objects.get_or_create(merchant=merchant)[0]
    before = {"plans": [plan.code for plan in options.plans.all()], "may_cancel": options.may_cancel}
    options.may_cancel = may_cancel
    options.save()
    options.plans.set(offered)
    after = {"plans": [plan.code for plan in options.plans.all()], "may_cancel": may_cancel}
    summary = "Changed the portal's options"
    audit.record("portal.options_changed", summary, target=merchant, actor=actor, now=now, before=before, after=after)


@transaction.atomic
def change_plan(*, account_id: int, plan_id: int, actor: str, now: datetime) -> None:
    account = terms.lock_account(account_id)
    if (latest := latest_plan(account)) and latest.pk == plan_id:
        return  # the form was sent twice
    offered = {offer.card.plan.pk: offer for offer in plans.offers(terms.as_it_stands(account), now)}
    if plan_id not in offered:
        raise Refusal("That plan is not on offer for this account.")
    move = upgrades.upgrade if offered[plan_id].upgrade else terms.change_plan
    move(account_id=account_id, plan=offered[plan_id].card.plan, actor=actor, now=now)


@transaction.atomic
def cancel(*, account_id: int, reason: str, actor: str, now: datetime) -> None:
    account = terms.lock_account(account_id)
    if not plans.may_cancel(account, account.merchant.period_at(now)):
        raise Refusal("This subscription cannot be cancelled here.")
    terms.cancel(account_id=account_id, reason=reason, actor=actor, now=now)


def has_stripe_customer(account: Account) -> bool:
    return bool(account.stripe_customer_id) and not account.stripe_customer_deleted


def open_payment_method_page(*, account: Account, return_url: str, actor: str, now: datetime) -> str:
    """Stripe's customer portal, held to this one task so that it offers no way round the merchant's options."""
    if not has_stripe_customer(account):
        raise Refusal("A payment method cannot be saved for this account yet.")
    ending = {"type": "redirect", "redirect": {"return_url": return_url}}
    flow = {"type": "payment_method_update", "after_completion": ending}
    try:
        session = Gateway(account.merchant).api.billing_portal.sessions.create(
            {"customer": account.stripe_customer_id, "return_url": return_url, "flow_data": flow}
        )
    except (stripe.StripeError, Refusal) as error:
        alerts.raise_alert(
            about=account,
            key=f"portal:payment-method:{account.pk}",
            severity="warning",
            title=f"{account} could not open Stripe's customer portal",
            detail=str(error),
            now=now,
        )
        raise Refusal("The page for payment methods cannot be reached just now. Please try again shortly.") from error
    audit.record(
        "portal.payment_method", "Opened Stripe's page for payment methods", target=account, actor=actor, now=now
    )
    return session.url
