"""An operator at the back office, through Django's test client, and the rows that its tests start from."""

import html
import re
from datetime import timedelta
from decimal import Decimal

import pytest
from django.contrib.auth.models import Permission, User
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext

from billing.pricing import Model, Rule, Tier
from billing.services.accounts import create_account
from billing.services.plans import PriceSpec, save_plan
from core import clock
from core.admin import ui
from core.models import Merchant
from core.periods import Period
from invoices.models import Invoice
from invoices.services.particulars import seller_of


class Operator:
    def __init__(self, user):
        self.user, self.client = user, Client()
        self.client.force_login(user)

    @classmethod
    def who_may(cls, *codenames):
        operator = cls.with_roles(dict.fromkeys(Merchant.objects.all(), "custom"))
        operator.user.user_permissions.set(Permission.objects.filter(codename__in=codenames))
        return operator

    @classmethod
    def with_roles(cls, roles, name=None):
        """``roles`` is ``{merchant: "finance"}``."""
        user = User.objects.create_user(name or f"user-{User.objects.count()}", is_staff=True)
        for merchant, role in roles.items():
            user.memberships.create(merchant=merchant, role=role)
        return cls(user)

    def reads(self, target, **query):
        """The text of a row's page, a model's list or an address."""
        return text_of(self.client.get(target if isinstance(target, str) else ui.url_of(target), query))

    def opens(self, target, action):
        """An action's address, and its form as a browser would send it untouched."""
        url = action_url(target, action)
        form = self.client.get(url).context["form"]
        return url, {field.name: field.value() for field in form if field.value() is not None}

    def sends(self, target, action, /, **values):
        url, data = self.opens(target, action)
        return self.client.post(url, data | values, follow=True)

    def does(self, target, action, /, **values):
        """The text of the page that an action ends on."""
        return text_of(self.sends(target, action, **values))

    def is_refused(self, target, action, /, **values):
        """The form's errors by field."""
        return {
            name: " ".join(causes)
            for name, causes in self.sends(target, action, **values).context["form"].errors.items()
        }

    def queries_for(self, model):
        with CaptureQueriesContext(connection) as queries:
            self.reads(model)
        return len(queries)


def action_url(target, action):
    return f"{ui.url_of(target).removesuffix('change/')}do/{action}/"


def text_of(response):
    assert response.status_code == 200
    page = re.sub(r"<(script|style).*?</\1>", "", response.content.decode(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<(\"[^\"]*\"|[^\">])*>", " ", page)).split())


def by():
    return {"actor": "setup", "now": clock.now()}


def make_plan(merchant, code="Growth", fee="100"):
    tiers = (Tier(1_000_000, Decimal("0.50")), Tier(None, Decimal("0.28")))
    prices = [
        PriceSpec("Platform fee", Rule(Model.FEE, "USD", (Tier(flat_price=Decimal(fee)),))),
        PriceSpec("Standard impressions", Rule(Model.GRADUATED, "USD", tiers, 1000), "ST"),
    ]
    return save_plan(merchant=merchant, code=code, prices=prices, **by())[0].plan


def make_account(plan, code="acme", name="Acme Media", start="2026-03", **details):
    contacts = [f"ap@{code}.example"]
    return create_account(
        merchant=plan.merchant,
        code=code,
        name=name,
        contacts=contacts,
        plan=plan,
        start=Period(start),
        **details,
        **by(),
    )


def make_invoice(account, number="NW-0001", **values):
    """An open invoice for $240, due in thirty days."""
    now, common = clock.now(), {"merchant": account.merchant, "period": Period("2026-03")}
    fields = {
        "biller": "meterbook",
        "currency": "USD",
        "stripe_id": f"in_{number}",
        "status": "open",
        "due_at": now + timedelta(days=30),
        "seller": seller_of(account.merchant),
        "buyer": {"name": account.name, "address": account.address, "email": "", "tax_ids": []},
        **dict.fromkeys(["subtotal_minor", "total_minor", "amount_due_minor", "amount_remaining_minor"], 240_00),
        **dict.fromkeys(["issued_at", "recorded_at"], now),
    }
    invoice = Invoice.objects.create(account=account, number=number, posted="2026-03", **common, **fields | values)
    invoice.lines.create(kind="fee", description="Platform fee", amount_minor=100_00, **common)
    usage = {"heading": "Standard impressions", "quantity": 500_000, "rate": "$0.28 per 1,000"}
    invoice.lines.create(kind="usage", description="All units", amount_minor=140_00, **usage, **common)
    return invoice


@pytest.fixture
def operator(db, set_time):
    """Ada, who may do everything, on 17 March 2026."""
    set_time("2026-03-17 09:00")
    return Operator(User.objects.create_superuser("ada", password="correct horse"))


@pytest.fixture
def plan(operator, merchant):
    return make_plan(merchant)


@pytest.fixture
def account(plan):
    return make_account(plan)
