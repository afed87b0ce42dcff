import uuid

from django.db import models

from billing.models.accounts import Account
from billing.models.catalogue import UsageType
from billing.models.subscriptions import Subscription
from core import money
from core.models import PeriodField, Permanent

MADE_UP_REFERENCE = "auto-"
UPGRADE_REFERENCE = f"{MADE_UP_REFERENCE}upgrade-"


class Draft(Permanent):
    """The Stripe invoice that closes one of our months, or a one-off invoice for what no subscription will carry."""

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="drafts")
    subscription = models.ForeignKey(
        Subscription, null=True, blank=True, on_delete=models.PROTECT, related_name="drafts"
    )
    period = PeriodField()
    currency = models.CharField(max_length=3)
    stripe_id = models.CharField(max_length=255, blank=True, db_index=True)
    finalizes_at = models.DateTimeField(null=True, blank=True)
    closed_at = models.DateTimeField(null=True, blank=True)  # finalized, so it takes no more usage or items
    is_full = models.BooleanField(default=False)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(fields=["subscription", "period"], name="one_draft_closes_a_month"),
            models.UniqueConstraint(
                fields=["account"],
                condition=models.Q(subscription__isnull=True, closed_at__isnull=True),
                name="one_open_one_off_invoice",
            ),
        ]

    def __str__(self) -> str:
        return f"{self.period.label} invoice of {self.account}"


class InvoiceItem(Permanent):
    """One item on a Stripe draft. It carries one charge, or several when the draft is near Stripe's limit."""

    changeable = frozenset({"stripe_id", "abandoned"})

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    draft = models.ForeignKey(Draft, on_delete=models.PROTECT, related_name="items")
    period = PeriodField()
    description = models.CharField(max_length=500)
    amount_minor = models.BigIntegerField()
    stripe_id = models.CharField(max_length=255, blank=True, db_index=True)
    # Stripe had closed the draft and does not hold this item, so its charges were freed for the next invoice.
    abandoned = models.BooleanField(default=False)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.description


class Charge(Permanent):
    """A one-off amount for a month of service, such as a managed-service job. It may be negative."""

    class Kind(models.TextChoices):
        CHARGE = "charge"
        CORRECTION = "correction", "Usage correction"
        FEE = "fee"  # for an upgrade, or for a month that Stripe did not bill rightly
        TRUE_UP = "true_up", "True-up to the minimum commitment"

    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="charges")
    kind = models.CharField(max_length=20, choices=Kind, default=Kind.CHARGE)
    usage_type = models.ForeignKey(UsageType, null=True, blank=True, on_delete=models.PROTECT, related_name="+")
    period = PeriodField("month")
    description = models.CharField(max_length=500)
    amount_minor = models.BigIntegerField()
    currency = models.CharField(max_length=3)
    reference = models.CharField(max_length=200, help_text="Unique within the account, so a repeat is harmless.")
    created_at = models.DateTimeField()
    withdrawn_at = models.DateTimeField(null=True, blank=True)
    item = models.ForeignKey(InvoiceItem, null=True, blank=True, on_delete=models.PROTECT, related_name="charges")

    class Meta:
        ordering = ["-period", "-pk"]
        constraints = [models.UniqueConstraint(fields=["account", "reference"], name="charge_reference_is_unique")]

    def __str__(self) -> str:
        return f"{self.description}, {money.display(self.amount_minor, self.currency)}"

    def is_discountable(self, *, on_own_month: bool) -> bool:
        """What is priced on its own month's terms takes no coupon from the invoice of another."""
        is_upgrade = self.kind == self.Kind.FEE and self.reference.startswith(UPGRADE_REFERENCE)
        return self.kind == self.Kind.CHARGE or is_upgrade or (on_own_month and self.kind == self.Kind.TRUE_UP)

    @property
    def printed_reference(self) -> str:
        """A reference that we made up means nothing to the customer."""
        return "" if self.reference.startswith(MADE_UP_REFERENCE) else self.reference
