from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from babel import Locale, UnknownLocaleError
from django.core.exceptions import ValidationError
from django.core.validators import MinValueValidator, RegexValidator
from django.db import models

from core.money import DEFAULT_LOCALE
from core.periods import Period


def validate_time_zone(name: str) -> None:
    if name not in available_timezones():
        raise ValidationError(f"{name!r} is not a time zone; use a name such as Europe/Berlin or UTC.")


def validate_locale(name: str) -> None:
    try:
        Locale.parse(name)
    except (ValueError, UnknownLocaleError) as error:
        raise ValidationError(f"{name!r} is not a locale; use one such as en_US, en_GB or de_DE.") from error


class Merchant(models.Model):
    """The seller. Every other row belongs to one."""

    class Hold(models.TextChoices):
        """Why nothing may be sent to Stripe for it."""

        UNCONNECTED = "unconnected", "it has no Stripe account of its own"
        ONBOARDING = "onboarding", "the seller has not finished Stripe's onboarding"
        DISABLED = "disabled", "Stripe has not enabled charges on its account"
        DISCONNECTED = "disconnected", "its Stripe account is disconnected from this platform"

    slug = models.SlugField(unique=True)
    is_default = models.BooleanField(default=False, editable=False)
    name = models.CharField(max_length=200, help_text="As it is printed on invoices.")
    address = models.TextField(blank=True, max_length=600)
    tax_id = models.CharField(
        "tax ID", max_length=100, blank=True, help_text="With its label, such as VAT DE123456789."
    )
    time_zone = models.CharField(
        max_length=64, default="UTC", validators=[validate_time_zone], help_text="Months begin at midnight here."
    )
    locale = models.CharField(
        max_length=20,
        default=DEFAULT_LOCALE,
        validators=[validate_locale],
        help_text="How dates and amounts are written for customers.",
    )

    brand_colour = models.CharField(
        max_length=7, default="#1F4FD8", validators=[RegexValidator(r"^#[0-9a-fA-F]{6}\Z", "Write it as #1F4FD8.")]
    )
    logo = models.BinaryField(blank=True, default=b"", help_text="A PNG.")
    remittance = models.TextField(
        "remittance details", blank=True, max_length=1000, help_text="Bank details for wires and cheques."
    )
    invoice_footer = models.CharField(max_length=300, blank=True)
    invoice_template = models.TextField(blank=True, help_text="Replaces the built-in PDF template.")

    sender_email = models.EmailField("sender", blank=True, help_text="Mail to customers comes from this address.")
    reply_to = models.EmailField(blank=True)
    bcc_email = models.EmailField("BCC", blank=True, help_text="Gets a copy of mail to customers: a CRM, say.")
    mailgun_template = models.CharField(
        max_length=200, blank=True, help_text="A template stored in Mailgun, used in place of our invoice email."
    )

    sends_receipts = models.BooleanField(
        "send receipts", default=False, help_text="Email a receipt for each payment. Leave Stripe's own receipts off."
    )

    stripe_account_id = models.CharField("Stripe Connect account", max_length=255, blank=True)
    stripe_hold = models.CharField(max_length=20, choices=Hold, blank=True, editable=False)

    api_rate_limit = models.PositiveIntegerField(
        "API requests a second",
        null=True,
        blank=True,
        validators=[MinValueValidator(1)],
        help_text="For all of its keys together. Left empty, only each key's own limit applies.",
    )

    class Meta:
        ordering = ["name"]
        constraints = [
            models.UniqueConstraint(fields=["is_default"], condition=models.Q(is_default=True), name="one_default"),
            models.UniqueConstraint(
                fields=["stripe_account_id"], condition=~models.Q(stripe_account_id=""), name="one_merchant_per_account"
            ),
        ]

    def __str__(self) -> str:
        return self.name

    @classmethod
    def default(cls) -> "Merchant":
        return cls.objects.get(is_default=True)

    @property
    def merchant_id(self) -> int:
        return self.pk

    @property
    def hold(self) -> Hold | None:
        """Only the default merchant uses the platform's own account, so that no two ever share one."""
        if not (self.stripe_account_id or self.is_default):
            return self.Hold.UNCONNECTED
        return self.Hold(self.stripe_hold) if self.stripe_hold else None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    def period_at(self, moment: datetime) -> Period:
        return Period.containing(moment, self.zone)
