from django.db import models

from billing.models import Account
from core.models import MerchantOwned


class Insight(MerchantOwned):
    """Something worth knowing about an account. It lasts for as long as each day's refresh still finds it."""

    class Kind(models.TextChoices):
        RISK = "risk", "Churn risk"
        SPIKE = "spike", "Usage spike"
        DROP = "drop", "Usage drop"
        PLAN = "plan", "Better plan"

    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="insights")
    kind = models.CharField(max_length=10, choices=Kind)
    topic = models.CharField(max_length=40, blank=True)  # tells apart two of one kind: a month and a usage type
    position = models.PositiveIntegerField()
    headline = models.TextField()
    reasons = models.JSONField()  # sentences
    amount_minor = models.BigIntegerField()  # a month's worth: at stake, saved, or away from the usual
    currency = models.CharField(max_length=3)
    found_at = models.DateTimeField()

    class Meta:
        ordering = ["position", "pk"]
        default_permissions = ("view", "change")
        constraints = [models.UniqueConstraint(fields=["account", "kind", "topic"], name="one_insight_per_topic")]

    def __str__(self) -> str:
        return f"{self.get_kind_display()}: {self.account.name}"


class InsightRefresh(MerchantOwned):
    """A merchant's latest refresh, and how its churn score did on the past."""

    at = models.DateTimeField()
    verdict = models.TextField(blank=True)
    trials = models.JSONField(default=list)  # [{name, first, last, cases, left, flagged, caught}]

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_insight_refresh_per_merchant")]
