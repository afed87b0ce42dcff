"""A second merchant in a story, with the story's own verbs."""

import copy

import requests
import stripe
from django.conf import settings

from billing.stripe.connect import linking
from core.merchants import create_merchant
from core.models import Merchant
from tests.story import Story


class Seller(Story):
    """It shares the story's clock, sandbox and workers. It has no Stripe account until ``connect``."""

    def __init__(self, story, slug="north", name="North Ads"):
        vars(self).update(vars(story))
        self.slug = create_merchant(slug=slug, name=name, time_zone="UTC", **self.by).slug

    @property
    def merchant(self):
        return Merchant.objects.get(slug=self.slug)

    @property
    def account_id(self):
        return self.merchant.stripe_account_id

    def connect(self):
        """Adopt an account that can take charges."""
        linking.adopt_account(merchant=self.merchant, account_id=self.sandbox.dashboard.connect_account(), **self.by)
        self.customers = copy.copy(self.customers)
        self.stripe = self.customers.api = stripe.StripeClient(
            settings.STRIPE_SECRET_KEY, stripe_account=self.account_id, base_addresses={"api": self.sandbox.url}
        ).v1
        self.settle()
        return self


def at_stripe(url, **form):
    """Open one of the sandbox's pages, or send its form, without following a redirect."""
    with requests.Session() as session:
        session.trust_env = False
        return session.request("POST" if form else "GET", url, data=form, allow_redirects=False, timeout=30)
