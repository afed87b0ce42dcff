from typing import Any

from django.db import models

from billing.models import Account, UsageType
from billing.pricing import MAX_QUANTITY
from core.models import Merchant, PeriodField, Permanent

MAX_EVENT_ID_LENGTH = 255


class UsageTotal(Permanent):
    """One account's usage of one type in one month, and how much of it Stripe has been told."""

    class Feed(models.TextChoices):
        TOTALS = "totals"
        EVENTS = "events"

    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="usage", db_index=False)
    usage_type = models.ForeignKey(UsageType, on_delete=models.PROTECT, related_name="+")
    period = PeriodField("month")
    feed = models.CharField(max_length=10, choices=Feed)
    quantity = models.BigIntegerField()
    as_of = models.DateTimeField(null=True, blank=True)
    first_received_at = models.DateTimeField()
    changed_at = models.DateTimeField()

    # True from a change until the forwarding job has dealt with it, by sending it or by finding it is not to be sent.
    needs_forwarding = models.BooleanField(default=True)
    sent_quantity = models.BigIntegerField(null=True, blank=True)  # NULL while the outcome of a call is unknown
    sent_stamp = models.BigIntegerField(default=0)  # the last meter event's timestamp
    sent_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        verbose_name = "usage total"
        constraints = [
            models.UniqueConstraint(fields=["account", "period", "usage_type"], name="one_total_per_type_and_month"),
            models.CheckConstraint(condition=models.Q(quantity__range=(0, MAX_QUANTITY)), name="quantity_in_range"),
        ]
        indexes = [models.Index(fields=["merchant", "period"])]

    def __str__(self) -> str:
        return f"{self.account.code}:{self.period}:{self.usage_type}"


class UsageRevision(Permanent):
    """Each value that a total has been given, so that earlier ones stay readable."""

    changeable = frozenset()

    total = models.ForeignKey(UsageTotal, on_delete=models.PROTECT, related_name="revisions")
    quantity = models.BigIntegerField()
    as_of = models.DateTimeField(null=True, blank=True)
    received_at = models.DateTimeField()
    source = models.CharField(max_length=200)

    class Meta:
        ordering = ["pk"]


class OpaqueIdField(models.CharField):
    """Text that is indexed by its bytes, which is quicker than by a language's rules. SQLite always does so."""

    def db_parameters(self, connection: Any) -> Any:
        return {**super().db_parameters(connection), "collation": "C" if connection.vendor == "postgresql" else None}


class UsageEvent(Permanent):
    """One increment of a total, kept for ever so that its id can never count again.

    This table takes every write, so its primary key is its only index and the database checks none of its foreign
    keys. The total that each event adds to does have them checked, in the same transaction.
    """

    changeable = frozenset()

    pk = models.CompositePrimaryKey("merchant", "event_id")
    merchant = models.ForeignKey(Merchant, models.PROTECT, related_name="+", db_constraint=False, db_index=False)
    account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_constraint=False, db_index=False)
    usage_type = models.ForeignKey(UsageType, models.PROTECT, related_name="+", db_constraint=False, db_index=False)
    quantity = models.BigIntegerField()
    occurred_at = models.DateTimeField()
    received_at = models.DateTimeField()
    event_id = OpaqueIdField(max_length=MAX_EVENT_ID_LENGTH)

    def __str__(self) -> str:
        return self.event_id
