import uuid

from django.db import models

from billing.models import Account, Charge, Price
from core import money
from core.models import MerchantOwned, PeriodField, Permanent
from invoices.models.invoices import Invoice


class Correction(Permanent):
    """What one price of one month is owed beyond what has been billed for it. Its figures never change."""

    class State(models.TextChoices):
        HELD = "held", "Needs approval"
        DUE = "due", "Credit note pending"
        CHARGED = "charged", "Billed as a line"
        CREDITED = "credited", "Credited"
        COVERED = "covered", "Nothing to bill"
        REPLACED = "replaced", "Overtaken"
        REJECTED = "rejected", "Rejected"
        VOIDED = "voided", "Voided"

    changeable = frozenset({"state", "charge", "decided_at", "decided_by", "reason", "ended_at"})

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    account = models.ForeignKey(Account, on_delete=models.PROTECT, related_name="corrections")
    period = PeriodField("month")
    # There is none for the true-up to a minimum commitment.
    price = models.ForeignKey(Price, null=True, blank=True, on_delete=models.PROTECT, related_name="+")
    # The invoice that billed the month's usage. There is none when Stripe never billed it.
    invoice = models.ForeignKey(Invoice, null=True, blank=True, on_delete=models.PROTECT, related_name="corrections")
    description = models.CharField(max_length=500)
    created_at = models.DateTimeField()

    billed_quantity = models.BigIntegerField(null=True, blank=True)  # NULL when nothing had been billed
    quantity = models.BigIntegerField(null=True, blank=True)  # NULL for a fee or a true-up
    currency = models.CharField(max_length=3)
    billed_minor = models.BigIntegerField()  # at the plan's prices, with earlier corrections
    price_minor = models.BigIntegerField()
    true_up_minor = models.BigIntegerField(default=0)  # the opposite change that this makes to the month's true-up
    discount_minor = models.BigIntegerField()  # the month's discount on the net of those three
    credited_minor = models.BigIntegerField()  # credit notes on this usage that no earlier correction allowed for
    amount_minor = models.BigIntegerField()  # before tax

    state = models.CharField(max_length=10, choices=State)
    doubt = models.TextField(blank=True, help_text="Why it needs a person, whatever its amount.")
    charge = models.OneToOneField(Charge, null=True, blank=True, on_delete=models.PROTECT, related_name="correction")
    credit_notes = models.ManyToManyField("invoices.CreditNote", blank=True, related_name="corrections")
    decided_at = models.DateTimeField(null=True, blank=True)
    decided_by = models.CharField(max_length=200, blank=True)
    reason = models.CharField(max_length=300, blank=True)
    ended_at = models.DateTimeField(null=True, blank=True)  # when it was overtaken, rejected or voided

    class Meta:
        ordering = ["-pk"]
        permissions = [("approve_correction", "Can approve or reject correction")]
        indexes = [models.Index(fields=["account", "period"]), models.Index(fields=["merchant", "state"])]
        constraints = [
            models.UniqueConstraint(
                fields=["account", "period", "price"],
                condition=models.Q(state__in=["held", "due"]),
                name="one_unsettled_correction",
            ),
            models.CheckConstraint(
                condition=models.Q(
                    amount_minor=models.F("price_minor")
                    - models.F("billed_minor")
                    + models.F("true_up_minor")
                    - models.F("discount_minor")
                    + models.F("credited_minor")
                ),
                name="correction_adds_up",
            ),
        ]

    def __str__(self) -> str:
        return f"Correction of {money.display(self.amount_minor, self.currency)} for {self.period.label}"

    @property
    def gross_minor(self) -> int:
        return self.price_minor - self.billed_minor

    @property
    def net_minor(self) -> int:
        return self.gross_minor + self.true_up_minor

    @property
    def subject(self) -> str:
        return self.price.description if self.price else "True-up"

    @property
    def usage_type_id(self) -> int | None:
        return self.price.usage_type_id if self.price else None

    @property
    def is_waiting(self) -> bool:
        """It has reached neither a draft nor a credit note, so it can still be taken back."""
        if self.state == self.State.CHARGED:
            return self.charge is not None and self.charge.item_id is None
        return self.state in (self.State.HELD, self.State.DUE)


class CorrectionThreshold(MerchantOwned):
    """A correction in this currency for more than this, up or down, waits for approval."""

    currency = models.CharField(max_length=3)
    amount_minor = models.PositiveBigIntegerField()

    class Meta:
        ordering = ["currency"]
        constraints = [models.UniqueConstraint(fields=["merchant", "currency"], name="one_threshold_per_currency")]

    def __str__(self) -> str:
        return money.display(self.amount_minor, self.currency)
