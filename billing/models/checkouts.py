import uuid

from django.db import models

from billing.models.accounts import Account
from core.models import Permanent


class Checkout(Permanent):
    """One Stripe Checkout Session. The row exists before Stripe's object does, and may precede its account."""

    class Status(models.TextChoices):
        OPEN = "open"
        COMPLETE = "complete"
        EXPIRED = "expired"

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, null=True, blank=True, on_delete=models.PROTECT, related_name="checkouts")
    purpose = models.CharField(max_length=40)
    details = models.JSONField(default=dict, blank=True)  # whatever the purpose needs on completion
    created_at = models.DateTimeField()
    expires_at = models.DateTimeField()

    stripe_id = models.CharField(max_length=255, blank=True, db_index=True)
    url = models.TextField(blank=True)
    status = models.CharField(max_length=10, choices=Status, default=Status.OPEN)

    class Meta:
        ordering = ["pk"]
        default_permissions = ()

    def __str__(self) -> str:
        return f"Checkout ({self.purpose})" + (f" of {self.account}" if self.account else "")
