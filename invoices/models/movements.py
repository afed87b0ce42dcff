from django.db import models

from billing.models import Account
from core.models import PeriodField, Permanent
from invoices.models.invoices import Invoice


class Movement(Permanent):
    """One change in what an invoice owes. Those up to any moment add up to what it owed then."""

    class Kind(models.TextChoices):
        INVOICED = "invoiced"
        VOIDED = "voided"
        COLLECTED = "collected"
        CREDITED = "credited"  # by a credit note
        BALANCE = "balance", "Customer balance"  # applied, brought forward, carried forward or overpaid
        WRITTEN_OFF = "written_off"  # positive when a write-off is taken back

    changeable = frozenset()

    # There is none for a prepayment, which is collected and at once moved to the customer's balance.
    invoice = models.ForeignKey(Invoice, null=True, blank=True, on_delete=models.PROTECT, related_name="movements")
    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="movements")
    kind = models.CharField(max_length=20, choices=Kind)
    cause = models.CharField(max_length=60)  # such as "issue" or "payment 12"
    amount_minor = models.BigIntegerField()  # positive when more is owed
    currency = models.CharField(max_length=3)
    at = models.DateTimeField()
    posted = PeriodField()

    class Meta:
        ordering = ["at", "pk"]
        default_permissions = ()
        indexes = [
            models.Index(fields=["merchant", "posted", "currency", "amount_minor"]),
            models.Index(fields=["merchant", "at"]),
        ]

    def __str__(self) -> str:
        return f"{self.get_kind_display()}: {self.cause}"
