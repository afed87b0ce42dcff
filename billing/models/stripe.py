import uuid

from django.db import models

from core.models import MerchantOwned


class StripeLink(MerchantOwned):
    """The Stripe account and mode that this merchant's rows refer to. No other is ever accepted."""

    class Mode(models.TextChoices):
        SANDBOX = "sandbox"
        TEST = "test"
        LIVE = "live"

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    stripe_account_id = models.CharField(max_length=255)
    mode = models.CharField(max_length=10, choices=Mode)
    # Seconds since the epoch before which the next call may not start. It paces all workers together.
    next_call_at = models.FloatField(default=0)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_stripe_account_per_merchant")]

    def __str__(self) -> str:
        return f"{self.stripe_account_id} ({self.mode})"


class StripeWrite(MerchantOwned):
    """Our intent to create one object in Stripe, saved before the call so that it is never created twice."""

    purpose = models.CharField(max_length=300)
    idempotency_key = models.UUIDField(default=uuid.uuid4)
    key_made_at = models.DateTimeField()
    key_is_spent = models.BooleanField(default=False)  # Stripe stored an error under it and would replay that
    stripe_id = models.CharField(max_length=255, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["merchant", "purpose"], name="one_write_per_purpose")]

    def __str__(self) -> str:
        return self.purpose


class WebhookReceipt(MerchantOwned):
    """Says which merchant one of dj-stripe's stored webhook requests was for."""

    trigger_pk = models.BigIntegerField(primary_key=True)

    class Meta:
        default_permissions = ()
