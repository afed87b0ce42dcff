"""Scenes of contract terms: a partner pays a year in advance with a code, and a prospect is on trial."""

from datetime import timedelta
from decimal import Decimal

from django.db import transaction

from billing.models import Plan
from billing.pricing import Model, Rule, Tier
from billing.services import accounts, discounts, plans
from sandbox.simulation.demo.script import MONTHS, Script


def add_scenes(script: Script) -> None:
    script.at(script.day(MONTHS - 2, 12), _sign_partner)
    script.at(script.today - timedelta(minutes=20), _start_trial)


@transaction.atomic
def _sign_partner(script: Script) -> None:
    merchant, start = script.merchant, script.month(MONTHS - 2)
    fee = Rule(Model.FEE, "USD", (Tier(flat_price=Decimal(5400)),), months=12)
    prices = [plans.PriceSpec("Platform subscription, annual", fee)]
    version, _ = plans.save_plan(merchant=merchant, code="Platform annual", prices=prices, **script.by)
    coupon = discounts.create_coupon(
        merchant=merchant, name="Partner programme", percent=Decimal(10), duration="forever", **script.by
    )
    discounts.add_code(coupon=coupon, code="PARTNER10", max_redemptions=20, **script.by)
    account = accounts.create_account(
        merchant=merchant,
        code="1101",
        name="Larkspur Audio Network",
        contacts=["ap@larkspur.example"],
        plan=version.plan,
        start=start,
        end=start.shift(11),
        terms_days=60,
        **script.by,
    )
    discounts.give(account_id=account.pk, promotion_code="PARTNER10", **script.by)


def _start_trial(script: Script) -> None:
    accounts.create_account(
        merchant=script.merchant,
        code="1102",
        name="Quarry Hill Weekly",
        contacts=["office@quarryhill.example"],
        plan=Plan.objects.get(code="Publisher"),
        start=script.month(MONTHS - 1),
        trial_through=script.month(MONTHS),
        **script.by,
    )
