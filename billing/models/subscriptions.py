import uuid
from datetime import UTC, datetime

from django.db import models

from billing import cycles
from billing.models.accounts import Account
from core.models import PeriodField, Permanent
from core.periods import Period


class Subscription(Permanent):
    """One unbroken run of months that we bill through Stripe. The row exists before Stripe's object does."""

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="subscriptions")
    first_period = PeriodField()
    last_period = PeriodField(null=True, blank=True)  # known once Stripe has ended it
    anchor_offset = models.DurationField()
    prorated_from = models.DateTimeField(null=True, blank=True)  # Checkout cannot backdate its first month

    stripe_id = models.CharField(max_length=255, blank=True, db_index=True)
    status = models.CharField(max_length=30, blank=True)
    past_due_since = models.DateTimeField(null=True, blank=True)  # when we first saw it so; grace runs from here
    collection_method = models.CharField(max_length=30, blank=True)
    cancels_at_period_end = models.BooleanField(default=False)
    latest_invoice_id = models.CharField(max_length=255, blank=True)
    current_starts_at = models.DateTimeField(null=True, blank=True)
    current_ends_at = models.DateTimeField(null=True, blank=True)
    ended_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["account"], condition=models.Q(ended_at__isnull=True), name="one_live_subscription"
            )
        ]

    def __str__(self) -> str:
        return f"Subscription of {self.account}"

    def covers(self, period: Period) -> bool:
        return self.first_period <= period and (self.last_period is None or period <= self.last_period)

    @property
    def is_trialing(self) -> bool:
        """In the trial that comes before its first month, and not in one that was added in Stripe later."""
        begins_at = cycles.cycle_start(self.first_period, self.anchor_offset)
        return self.status == "trialing" and self.current_starts_at is not None and self.current_starts_at < begins_at

    def period_at(self, moment: datetime) -> Period:
        """The month whose Stripe cycle holds this moment."""
        return Period.containing(moment - self.anchor_offset, UTC)

    def cycle(self, period: Period) -> tuple[datetime, datetime]:
        """The span in which Stripe counts this month's usage: as Stripe last reported it, or else as we anchored it."""
        starts_at, ends_at = (cycles.cycle_start(month, self.anchor_offset) for month in (period, period.next))
        if self.current_starts_at and self.current_ends_at and starts_at <= self.current_starts_at < ends_at:
            return self.current_starts_at, self.current_ends_at
        return starts_at, ends_at
