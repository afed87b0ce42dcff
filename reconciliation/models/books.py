from zoneinfo import ZoneInfo

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from core import money
from core.models import MerchantOwned
from core.models.merchant import validate_time_zone


class Books(MerchantOwned):
    """A merchant's QuickBooks company: how Acodei writes to it, and our connection to it if there is one."""

    class Mode(models.TextChoices):
        RECEIPTS = "receipts", "Sales receipts (Acodei's default)"
        INVOICES = "invoices", "Invoice sync"
        DAILY = "daily", "Daily summary"

    class Fees(models.TextChoices):
        RECEIPT = "receipt", "On each receipt (Acodei's default)"
        DEPOSIT = "deposit", "On the deposit"
        ELSEWHERE = "elsewhere", "In an expense or a journal entry"

    mode = models.CharField("how Acodei syncs", max_length=10, choices=Mode, default=Mode.RECEIPTS)
    fees = models.CharField("where fees go", max_length=10, choices=Fees, default=Fees.RECEIPT)
    fee_item = models.CharField(
        max_length=100, default="Stripe Fees - Acodei", help_text="The product or account that fees are booked to."
    )
    home_currency = models.CharField(
        max_length=3,
        default="USD",
        choices=[(code, code) for code in sorted(money.CURRENCIES)],
        help_text="The currency of exported reports.",
    )
    time_zone = models.CharField(
        max_length=64,
        blank=True,
        validators=[validate_time_zone],
        help_text="Where Acodei's day begins. Empty follows the merchant.",
    )
    starts_on = models.DateField(
        "first day synced", null=True, blank=True, help_text="Nothing earlier is expected in QuickBooks."
    )
    window_days = models.PositiveSmallIntegerField(
        "days to look back", default=60, validators=[MinValueValidator(7), MaxValueValidator(400)]
    )
    delay_hours = models.PositiveSmallIntegerField(
        "hours to wait for a sync", default=48, validators=[MaxValueValidator(336)]
    )

    realm_id = models.CharField("company ID", max_length=50, blank=True)
    company_name = models.CharField(max_length=300, blank=True)
    connected_at = models.DateTimeField(null=True, blank=True)
    encrypted_refresh_token = models.TextField(blank=True)
    encrypted_access_token = models.TextField(blank=True)
    access_expires_at = models.DateTimeField(null=True, blank=True)
    is_lapsed = models.BooleanField(default=False)  # Intuit no longer takes the refresh token

    class Meta:
        verbose_name = "QuickBooks company"
        verbose_name_plural = "QuickBooks companies"
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_set_of_books_per_merchant")]

    def __str__(self) -> str:
        return self.company_name or "QuickBooks"

    @property
    def is_connected(self) -> bool:
        return self.connected_at is not None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone) if self.time_zone else self.merchant.zone


class LedgerExport(MerchantOwned):
    """An imported report. For each day and type of document, the newest report that covers it is believed."""

    file_name = models.CharField(max_length=300)
    report = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)
    types = models.JSONField()  # the types of document that it lists in full
    first_day = models.DateField()
    last_day = models.DateField()
    made_on = models.DateField()
    row_count = models.PositiveIntegerField()
    imported_at = models.DateTimeField()
    imported_by = models.CharField(max_length=200)

    class Meta:
        ordering = ["-made_on", "-pk"]
        verbose_name = "QuickBooks export"
        constraints = [models.UniqueConstraint(fields=["merchant", "digest"], name="export_is_stored_once")]

    def __str__(self) -> str:
        return self.file_name


class BookDocument(MerchantOwned):
    """A document in QuickBooks, as the API or an export last showed it. Money going back out is negative."""

    class Type(models.TextChoices):
        SALES_RECEIPT = "SalesReceipt", "Sales receipt"
        REFUND_RECEIPT = "RefundReceipt", "Refund receipt"
        INVOICE = "Invoice", "Invoice"
        PAYMENT = "Payment", "Payment"
        CREDIT_MEMO = "CreditMemo", "Credit memo"
        DEPOSIT = "Deposit", "Deposit"
        TRANSFER = "Transfer", "Transfer"

    export = models.ForeignKey(LedgerExport, null=True, blank=True, on_delete=models.PROTECT, related_name="documents")
    quickbooks_id = models.CharField(max_length=50, blank=True)
    type = models.CharField(max_length=20, choices=Type)
    day = models.DateField()
    number = models.CharField(max_length=100, blank=True)
    name = models.CharField(max_length=500, blank=True)
    currency = models.CharField(max_length=3)
    total_minor = models.BigIntegerField()
    lines = models.JSONField(null=True, blank=True)  # [[item, amount_minor]]; NULL where the source shows no lines
    stripe_ids = models.JSONField(default=list)  # found anywhere in its text
    mentions_stripe = models.BooleanField(default=False)
    is_voided = models.BooleanField(default=False)
    is_deleted = models.BooleanField(default=False)

    class Meta:
        ordering = ["day", "pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["merchant", "type", "quickbooks_id"],
                condition=models.Q(export=None),
                name="one_copy_per_quickbooks_document",
            )
        ]
        indexes = [models.Index(fields=["merchant", "day"])]

    def __str__(self) -> str:
        return f"{self.get_type_display()} {self.number}".strip()
