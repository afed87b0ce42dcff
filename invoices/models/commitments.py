from django.db import models

from billing.models import Account
from core import money
from core.models import PeriodField, Permanent


class Commitment(Permanent):
    """The least that an account's usage costs each month, at list prices. The newest that has started decides."""

    changeable = frozenset()

    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="commitments")
    starts = PeriodField()
    last_period = PeriodField(null=True, blank=True)
    amount_minor = models.PositiveBigIntegerField()  # 0 ends an earlier one
    currency = models.CharField(max_length=3)
    created_at = models.DateTimeField()

    class Meta:
        ordering = ["pk"]
        default_permissions = ()

    def __str__(self) -> str:
        if not self.amount_minor:
            return f"No minimum from {self.starts.label}"
        until = f" through {self.last_period.label}" if self.last_period else ""
        return f"Minimum of {money.display(self.amount_minor, self.currency)} a month from {self.starts.label}{until}"
