import uuid

from django.db import models

from billing.models import Account
from core.models import Permanent
from invoices.models.invoices import Invoice

REQUESTED, REFUSED = "requested", "refused"


class Requestable(Permanent):
    """Something that is asked for here and then sent to Stripe, or that is done in Stripe and then read here.

    It is ``requested`` until Stripe has it, and ``refused``, with the cause, if Stripe will not take it.
    """

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, on_delete=models.PROTECT)
    stripe_id = models.CharField("Stripe ID", max_length=255, blank=True, db_index=True)
    token = models.CharField(max_length=200, blank=True, editable=False)  # the same token asks once
    requested_by = models.CharField(max_length=200, blank=True)  # empty for what began in Stripe
    recorded_at = models.DateTimeField()
    reason = models.TextField(blank=True)
    failure_reason = models.TextField(blank=True)

    class Meta:
        abstract = True
        ordering = ["-recorded_at", "-pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["merchant", name], condition=~models.Q(**{name: ""}), name=f"one_%(class)s_per_{name}"
            )
            for name in ("stripe_id", "token")
        ]


class Closure(Requestable):
    """A request to void an invoice or write it off. The invoice keeps when it happened."""

    class Kind(models.TextChoices):
        VOID = "void", "Void"
        WRITE_OFF = "uncollectible", "Write-off"

    class Status(models.TextChoices):
        REQUESTED = "requested"
        REFUSED = "refused"
        DONE = "done"

    changeable = frozenset({"status", "failure_reason"})

    invoice = models.ForeignKey(Invoice, on_delete=models.PROTECT, related_name="closures")
    kind = models.CharField(max_length=20, choices=Kind)
    status = models.CharField(max_length=20, choices=Status, default=Status.REQUESTED)

    class Meta(Requestable.Meta):
        default_permissions = ()
        default_related_name = "closures"

    def __str__(self) -> str:
        return f"{self.get_kind_display()} of invoice {self.invoice.number}"
