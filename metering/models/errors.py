from django.db import models

from core.models import MerchantOwned


class ErrorDestination(MerchantOwned):
    """Where Stripe posts its reports of usage that it did not count, and the secret that signs them."""

    uuid = models.UUIDField(unique=True, editable=False)
    url = models.CharField(max_length=500)
    stripe_id = models.CharField(max_length=255)
    secret = models.CharField(max_length=255, editable=False)

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return self.url
