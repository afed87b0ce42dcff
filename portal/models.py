import uuid

from django.db import models

from billing.models import Account, Plan
from core.models import MerchantOwned
from metering.models import UsageTotal


class PortalOptions(MerchantOwned):
    """What a merchant lets its customers do for themselves. With no row, they may do neither."""

    plans = models.ManyToManyField(Plan, blank=True, related_name="+")
    may_cancel = models.BooleanField(default=False)

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_set_of_portal_options")]


class Visit(MerchantOwned):
    """A sign-in link, and the session that it becomes. Only digests of the two secrets are kept.

    It opens either one account, or whichever accounts list ``email`` as a contact at the time of each request.
    """

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, null=True, blank=True, on_delete=models.PROTECT, related_name="+")
    email = models.CharField(max_length=320, blank=True, db_index=True)  # in lower case
    asked_by = models.CharField(max_length=200, db_index=True)  # an operator, an API key or a network address
    created_at = models.DateTimeField(db_index=True)
    expires_at = models.DateTimeField()  # of the link until it is used, and then of the session
    link_digest = models.CharField(max_length=64, unique=True)
    session_digest = models.CharField(max_length=64, blank=True, db_index=True)

    class Meta:
        default_permissions = ()

    @property
    def actor(self) -> str:
        return f"{self.email} in the portal" if self.email else f"Portal link from {self.asked_by}"


class Reading(MerchantOwned):
    """What a total of events stood at, once a day. The events themselves have no index by account to chart from."""

    total = models.ForeignKey(UsageTotal, on_delete=models.PROTECT, related_name="readings")
    quantity = models.BigIntegerField()
    at = models.DateTimeField()

    class Meta:
        default_permissions = ()
