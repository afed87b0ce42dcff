import hashlib
from functools import cached_property

from django.db import models

from core.models import Permanent


class Scope(models.TextChoices):
    ACCOUNTS_READ = "accounts:read", "Read accounts and their subscriptions"
    ACCOUNTS_WRITE = "accounts:write", "Add and change accounts"
    SUBSCRIPTIONS_WRITE = "subscriptions:write", "Start, change and cancel subscriptions"
    PLANS_READ = "plans:read", "Read plans"
    PLANS_WRITE = "plans:write", "Add plans and change their prices"
    TAX_WRITE = "tax:write", "Switch Stripe Tax on or off"
    CHARGES_READ = "charges:read", "Read charges"
    CHARGES_WRITE = "charges:write", "Add and withdraw charges"
    INVOICES_READ = "invoices:read", "Read invoices, estimates, payments and credits"
    PAYMENTS_WRITE = "payments:write", "Record wires and cheques"
    CREDITS_WRITE = "credits:write", "Grant credit and issue credit notes, which can refund"
    ENTITLEMENTS_READ = "entitlements:read", "Read entitlements"
    OVERAGE_WRITE = "overage:write", "Record agreement to overage, and make Checkout links for it"
    PORTAL_WRITE = "portal:write", "Make links that sign customers in to the portal"
    USAGE_READ = "usage:read", "Read usage"
    USAGE_WRITE = "usage:write", "Report usage"
    REPORTS_READ = "reports:read", "Read reports"
    BILLERS_READ = "billers:read", "Ask who bills a month"


class ApiKey(Permanent):
    """Lets a program act for one merchant. Only a digest of the secret is kept."""

    changeable = frozenset({"last_used_at", "revoked_at"})

    name = models.CharField(max_length=100)
    prefix = models.CharField("begins with", max_length=12, editable=False)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    scopes = models.JSONField(default=list, blank=True, help_text="Empty gives every scope, including later ones.")
    created_at = models.DateTimeField(editable=False)
    last_used_at = models.DateTimeField(null=True, blank=True, editable=False)
    revoked_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["-pk"]
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"{self.name} ({self.prefix}…)"

    @staticmethod
    def digest_of(secret: str) -> str:
        """A secret is 256 random bits, so unlike a password it needs neither a salt nor a slow hash."""
        return hashlib.sha256(secret.encode()).hexdigest()

    @cached_property
    def merchant_rate_limit(self) -> int | None:
        return self.merchant.api_rate_limit

    def allows(self, scope: Scope) -> bool:
        return not self.scopes or scope in self.scopes
