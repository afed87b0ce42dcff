from django.db import models

from billing.models import Account
from core.models import Permanent


class Suspension(Permanent):
    """A time during which an account has no access. It is billed as usual."""

    changeable = frozenset({"lifted_at"})

    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="suspensions")
    reason = models.CharField(max_length=300)  # for operators; the customer is not shown it
    suspended_by = models.CharField(max_length=200)
    suspended_at = models.DateTimeField()
    lifted_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["pk"]
        default_permissions = ()
        constraints = [
            models.UniqueConstraint(
                fields=["account"], condition=models.Q(lifted_at=None), name="one_standing_suspension"
            )
        ]

    def __str__(self) -> str:
        return f"Suspension of {self.account}"
