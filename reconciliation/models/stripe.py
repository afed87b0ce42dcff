from django.db import models

from core.models import MerchantOwned
from metering.models import UsageTotal


class Progress(MerchantOwned):
    """How far Stripe's lists have been read, so that the next run reads only what is new."""

    events_read_at = models.DateTimeField(null=True, blank=True)
    swept_at = models.DateTimeField(null=True, blank=True)
    cash_starts_at = models.DateTimeField(null=True, blank=True)
    cash_read_at = models.DateTimeField(null=True, blank=True)
    opening_balances = models.JSONField(null=True, blank=True)  # minor units by currency, at ``cash_starts_at``

    class Meta:
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_progress_per_merchant")]


class Payout(MerchantOwned):
    stripe_id = models.CharField(max_length=255)
    currency = models.CharField(max_length=3)
    amount_minor = models.BigIntegerField()
    status = models.CharField(max_length=20)
    created_at = models.DateTimeField()
    arrives_on = models.DateField()
    # Stripe lists what is in a payout only if it was automatic, and only some time after making it.
    is_automatic = models.BooleanField()
    is_itemised = models.BooleanField(default=False)

    class Meta:
        ordering = ["created_at", "pk"]
        constraints = [models.UniqueConstraint(fields=["merchant", "stripe_id"], name="one_copy_per_payout")]

    def __str__(self) -> str:
        return f"Payout {self.stripe_id}"


class BalanceTransaction(MerchantOwned):
    """Our copy of one of Stripe's balance transactions, in the currency that it settled in."""

    class Category(models.TextChoices):
        SALE = "sale"
        REFUND = "refund"
        DISPUTE = "dispute"
        PAYOUT = "payout"
        OTHER = "other"

    stripe_id = models.CharField(max_length=255)
    category = models.CharField(max_length=10, choices=Category)
    created_at = models.DateTimeField()
    currency = models.CharField(max_length=3)
    amount_minor = models.BigIntegerField()
    fee_minor = models.BigIntegerField()
    payout = models.ForeignKey(Payout, null=True, blank=True, on_delete=models.PROTECT, related_name="entries")

    # The charge, refund, dispute or payout behind it, in the customer's currency.
    source_id = models.CharField(max_length=255, blank=True, db_index=True)
    source_currency = models.CharField(max_length=3, blank=True)
    source_amount_minor = models.BigIntegerField(null=True, blank=True)
    charge_id = models.CharField(max_length=255, blank=True)
    payment_intent_id = models.CharField(max_length=255, blank=True)
    customer_id = models.CharField(max_length=255, blank=True)

    class Meta:
        ordering = ["created_at", "pk"]
        constraints = [models.UniqueConstraint(fields=["merchant", "stripe_id"], name="one_copy_per_transaction")]
        indexes = [models.Index(fields=["merchant", "created_at"])]

    def __str__(self) -> str:
        return self.stripe_id

    @property
    def net_minor(self) -> int:
        return self.amount_minor - self.fee_minor


class MeterReading(MerchantOwned):
    """The quantity at which Stripe's meter last agreed with a total. It is not read again until the total changes."""

    total = models.OneToOneField(UsageTotal, on_delete=models.PROTECT, related_name="+")
    quantity = models.BigIntegerField()
