from django.conf import settings
from django.db import models

from core.models.base import MerchantOwned


class Role(models.TextChoices):
    """In rising order: each may do all that those before it may. ``core/roles.py`` says what that is."""

    CUSTOM = "custom", "Custom"
    VIEWER = "viewer", "Viewer"
    OPERATOR = "operator", "Operator"
    FINANCE = "finance", "Finance"
    ADMINISTRATOR = "administrator", "Administrator"


class Membership(MerchantOwned):
    """A user's role at one merchant. A superuser needs none."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=20, choices=Role)

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["user", "merchant"], name="one_role_per_merchant")]

    def __str__(self) -> str:
        return f"{self.user}: {self.get_role_display()}"


class Authenticator(models.Model):
    """A user's second step at sign-in. It is set up once it has a secret."""

    user = models.OneToOneField(settings.AUTH_USER_MODEL, on_delete=models.CASCADE, related_name="authenticator")
    is_required = models.BooleanField(default=False)
    encrypted_secret = models.TextField(blank=True)
    # New with each setting up. A session carries it as proof that it passed this very authenticator.
    stamp = models.CharField(max_length=32, blank=True)
    last_step = models.BigIntegerField(default=0)  # of the latest code taken, so that none works twice
    recovery_digests = models.JSONField(default=list, blank=True)

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Authenticator of {self.user}"
