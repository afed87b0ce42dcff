"""A free plan with five included renders and $2 for each further one, and two larger plans."""

from decimal import Decimal

import pytest

from billing.models import Plan
from billing.pricing import Model, Rule, Tier
from billing.services.plans import PriceSpec, save_plan
from metering.entitlements import Overage
from metering.services.grants import set_grant
from tests.backoffice import by, make_account, operator  # noqa: F401
from tests.metering.api.conftest import Api, now  # noqa: F401


def add_plan(merchant, code, fee, included, overage=Overage.AGREED, **grant):
    tiers = (Tier(included), Tier(None, Decimal(2)))
    prices = [PriceSpec("Renders", Rule(Model.GRADUATED, "USD", tiers), "render")]
    if fee:
        prices.append(PriceSpec(f"{code} plan", Rule(Model.FEE, "USD", (Tier(flat_price=Decimal(fee)),))))
    plan = save_plan(merchant=merchant, code=code, prices=prices, **by())[0].plan
    set_grant(holder=plan, feature="render", limit=included, overage=overage, **grant, **by())
    return plan


def add_plans(merchant):
    add_plan(merchant, "Scale", 99, 1000, Overage.BILLED)
    set_grant(holder=add_plan(merchant, "Pro", 19, 100), feature="SSO", **by())
    return add_plan(merchant, "Free", 0, 5)


def plan(code):
    return Plan.objects.get(code=code)


class App(Api):
    """The merchant's program."""

    def check(self, feature="render", account="acme", query=""):
        return self.send("GET", f"accounts/{account}/entitlements/{feature}{query}")

    def verdict(self, feature="render", account="acme"):
        body = self.check(feature, account).json()
        return body["allowed"], body["reason"]

    def consume(self, id, quantity=1, usage_type="render"):
        return self.send("POST", "accounts/acme/consume", {"id": id, "usage_type": usage_type, "quantity": quantity})

    def agree(self, who="ada@acme.example"):
        return self.send("PUT", "accounts/acme/overage", {"agreed_by": who})

    def checkout(self, **body):
        return self.send("POST", "accounts/acme/overage/checkout", body)


@pytest.fixture
def acme(merchant, now):  # noqa: F811
    return make_account(add_plans(merchant))


@pytest.fixture
def app(acme, now):  # noqa: F811
    return App(acme.merchant, now)
