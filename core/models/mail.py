from django.core.serializers.json import DjangoJSONEncoder
from django.db import models

from core.models.base import Permanent


class Email(Permanent):
    """One message. What it says and whom it is for never change."""

    class Audience(models.TextChoices):
        CUSTOMER = "customer"
        STAFF = "staff"

    class State(models.TextChoices):
        QUEUED = "queued"
        SENDING = "sending"
        SENT = "sent"
        UNKNOWN = "unknown"
        FAILED = "failed"
        CANCELLED = "cancelled"

    class Provider(models.TextChoices):
        FILE = "file", "Kept as a file"
        MAILGUN = "mailgun"
        MAILGUN_TEST = "mailgun_test", "Mailgun, in test mode"

    changeable = frozenset(
        {"state", "detail", "claim", "provider", "from_name", "from_email", "reply_to", "attempted_at", "sent_at"}
    )

    key = models.CharField(max_length=255)
    kind = models.CharField(max_length=50)
    audience = models.CharField(max_length=10, choices=Audience, default=Audience.CUSTOMER)
    # Not foreign keys, because accounts and invoices live in higher apps.
    account_pk = models.BigIntegerField(null=True, blank=True, db_index=True)
    about_type = models.CharField(max_length=100)
    about_id = models.BigIntegerField()

    message_id = models.CharField("Message-Id", max_length=320, unique=True)  # without its angle brackets
    # Read from the merchant at each attempt, so that a corrected sender applies to mail that is waiting.
    from_name = models.CharField(max_length=200, blank=True)
    from_email = models.CharField(max_length=320, blank=True)
    reply_to = models.CharField(max_length=320, blank=True)
    subject = models.CharField(max_length=500)
    text = models.TextField()
    html = models.TextField(blank=True)
    attachments = models.JSONField(default=list, blank=True)  # [{filename, name, sha256}]
    stored_template = models.CharField(max_length=200, blank=True)
    variables = models.JSONField(default=dict, blank=True, encoder=DjangoJSONEncoder)

    state = models.CharField(max_length=10, choices=State, default=State.QUEUED)
    detail = models.TextField(blank=True)  # why it is in that state
    claim = models.UUIDField(null=True, blank=True)
    provider = models.CharField(max_length=20, choices=Provider, blank=True)
    queued_at = models.DateTimeField()
    attempted_at = models.DateTimeField(null=True, blank=True)
    sent_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["-queued_at", "-pk"]
        constraints = [models.UniqueConstraint(fields=["merchant", "key"], name="email_is_queued_once")]
        indexes = [models.Index(fields=["about_type", "about_id"]), models.Index(fields=["merchant", "state"])]

    def __str__(self) -> str:
        return self.subject

    @property
    def account_id(self) -> int | None:
        """Puts audit entries and alerts about this email in its account's history."""
        return self.account_pk


class EmailRecipient(Permanent):
    class Role(models.TextChoices):
        TO = "to"
        BCC = "bcc", "BCC"

    class Status(models.TextChoices):
        """In rising order: a later one is never replaced by an earlier one, however late its event arrives."""

        PENDING = "pending"
        ACCEPTED = "accepted"
        DEFERRED = "deferred"
        DELIVERED = "delivered"
        COMPLAINED = "complained", "Marked as spam"
        BOUNCED = "bounced"

    changeable = frozenset({"status", "detail", "status_at"})

    email = models.ForeignKey(Email, on_delete=models.PROTECT, related_name="recipients")
    role = models.CharField(max_length=3, choices=Role)
    address = models.CharField(max_length=320)
    status = models.CharField(max_length=10, choices=Status, default=Status.PENDING)
    detail = models.TextField(blank=True)
    status_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["pk"]
        constraints = [models.UniqueConstraint(fields=["email", "address"], name="recipient_is_listed_once")]

    def __str__(self) -> str:
        return self.address


class EmailEvent(Permanent):
    """A step in an email's history: a change of its state, or the provider's news of one recipient."""

    changeable = frozenset()

    email = models.ForeignKey(Email, on_delete=models.PROTECT, related_name="events")
    recipient = models.ForeignKey(EmailRecipient, on_delete=models.PROTECT, null=True, blank=True, related_name="+")
    event = models.CharField(max_length=20)
    detail = models.TextField(blank=True)
    at = models.DateTimeField()
    token = models.CharField(max_length=200, blank=True)  # of the webhook that brought it

    class Meta:
        ordering = ["at", "pk"]
        constraints = [
            models.UniqueConstraint(fields=["token"], condition=~models.Q(token=""), name="mail_webhook_counts_once")
        ]

    def __str__(self) -> str:
        return f"{self.event}: {self.detail}" if self.detail else self.event
