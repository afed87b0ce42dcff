from django.db import models

from core.models import MerchantOwned


class IdempotentRequest(MerchantOwned):
    """A write that came with an ``Idempotency-Key``, and its reply. It is saved in that write's own transaction."""

    key = models.CharField(max_length=255)
    fingerprint = models.CharField(max_length=64)  # of the method, path and body
    status = models.PositiveSmallIntegerField(default=0)
    reply = models.TextField(blank=True)
    created_at = models.DateTimeField()

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant", "key"], name="idempotency_key_is_unique")]
