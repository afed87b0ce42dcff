import uuid
from decimal import Decimal
from functools import cached_property

from django.core.validators import RegexValidator
from django.db import models
from django.db.models.functions import Lower

from billing import pricing
from core.models import MerchantOwned, PeriodField, Permanent

plain_code = RegexValidator(
    r"^[^\s\x00-\x1f\x7f/]([^\x00-\x1f\x7f/]*[^\s\x00-\x1f\x7f/])?\Z",
    "It cannot hold a slash or a control character, or begin or end with a space.",
)


class UsageType(MerchantOwned):
    """A thing that is counted: impressions, requests, gigabytes."""

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    code = models.CharField(max_length=64, validators=[plain_code], help_text="As files and the API name it.")
    name = models.CharField(max_length=200)
    stripe_meter_id = models.CharField(max_length=255, blank=True, editable=False)

    class Meta:
        ordering = ["code"]
        constraints = [models.UniqueConstraint("merchant", Lower("code"), name="usage_type_code_is_unique")]

    def __str__(self) -> str:
        return self.code

    @property
    def event_name(self) -> str:
        """Meters carry no metadata, so the name is how we know ours."""
        return f"meterbook_{self.uuid.hex}"


class Plan(MerchantOwned):
    code = models.CharField("name", max_length=100)
    currency = models.CharField(max_length=3)
    # Set for a plan that one account has to itself.
    owner = models.ForeignKey("billing.Account", null=True, blank=True, on_delete=models.PROTECT, related_name="+")

    class Meta:
        ordering = ["code"]
        constraints = [models.UniqueConstraint("merchant", Lower("code"), name="plan_code_is_unique")]

    def __str__(self) -> str:
        return self.code


class PlanVersion(Permanent):
    """A plan's prices. A month is priced by the highest-numbered version that has started."""

    changeable = frozenset()

    plan = models.ForeignKey(Plan, on_delete=models.PROTECT, related_name="versions")
    number = models.PositiveIntegerField()
    starts = PeriodField()
    created_at = models.DateTimeField()

    class Meta:
        ordering = ["plan_id", "number"]
        constraints = [models.UniqueConstraint(fields=["plan", "number"], name="plan_version_is_unique")]

    def __str__(self) -> str:
        return f"{self.plan}, version {self.number}"


class Price(Permanent):
    """A fee, or the price of one usage type."""

    changeable = frozenset({"stripe_id"})

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    version = models.ForeignKey(PlanVersion, on_delete=models.PROTECT, related_name="prices")
    usage_type = models.ForeignKey(UsageType, null=True, blank=True, on_delete=models.PROTECT, related_name="prices")
    description = models.CharField(max_length=200)
    model = models.CharField(max_length=20, choices=[(model.value, model.value) for model in pricing.Model])
    currency = models.CharField(max_length=3)
    per = models.BigIntegerField(default=1)
    months = models.PositiveSmallIntegerField(default=1, db_default=1)  # that a fee pays for
    # [{"up_to", "unit_price", "flat_price"}], with prices as text: SQLite would keep a decimal column as a float.
    tiers = models.JSONField()
    stripe_id = models.CharField(max_length=255, blank=True, db_index=True)

    class Meta:
        ordering = ["pk"]
        constraints = [models.UniqueConstraint(fields=["version", "usage_type"], name="one_price_per_usage_type")]

    def __str__(self) -> str:
        return self.description

    @cached_property
    def rule(self) -> pricing.Rule:
        tiers = (
            pricing.Tier(row["up_to"], Decimal(row["unit_price"]), Decimal(row["flat_price"])) for row in self.tiers
        )
        return pricing.Rule(pricing.Model(self.model), self.currency, tuple(tiers), self.per, self.months)
