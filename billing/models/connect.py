from django.db import models

from core.models import MerchantOwned


class Onboarding(MerchantOwned):
    """The seller's invitation to Stripe's onboarding, and what Stripe last said of the connected account."""

    # Only a digest is kept, since the link opens a form that holds the seller's personal details.
    invitation_digest = models.CharField(max_length=64, blank=True, db_index=True, editable=False)
    invitation_expires_at = models.DateTimeField(null=True, blank=True)

    read_at = models.DateTimeField(null=True, blank=True)
    payouts_enabled = models.BooleanField(default=False)
    disabled_reason = models.CharField(max_length=100, blank=True)
    requirements_due = models.JSONField(default=list, blank=True)

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_onboarding_per_merchant")]

    def __str__(self) -> str:
        return "Stripe onboarding"
