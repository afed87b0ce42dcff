from django.conf import settings
from django.db import models

from core.models import MerchantOwned


class DigestSubscription(MerchantOwned):
    class Frequency(models.TextChoices):
        DAILY = "daily"
        WEEKLY = "weekly"
        MONTHLY = "monthly"

    user = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.CASCADE, related_name="+")
    frequency = models.CharField(max_length=10, choices=Frequency)
    created_at = models.DateTimeField()

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant", "user", "frequency"], name="subscribed_once")]

    def __str__(self) -> str:
        return f"{self.get_frequency_display()} digest for {self.user}"
