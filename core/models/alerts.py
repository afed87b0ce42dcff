import uuid

from django.db import models

from core.models.base import MerchantOwned


class Alert(MerchantOwned):
    """Something that needs a person. It is open until ``resolved_at`` is set."""

    class Severity(models.TextChoices):
        """In rising order."""

        INFO = "info"
        WARNING = "warning"
        ERROR = "error"
        CRITICAL = "critical"

    uuid = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    key = models.CharField(max_length=255)
    severity = models.CharField(max_length=10, choices=Severity)
    title = models.CharField(max_length=300)
    detail = models.TextField(blank=True)
    url = models.CharField(max_length=1000, blank=True)
    # Not foreign keys, because accounts and invoices live in higher apps.
    account_pk = models.BigIntegerField(null=True, blank=True, db_index=True)
    about_type = models.CharField(max_length=100)
    about_id = models.BigIntegerField()
    about_label = models.CharField("about", max_length=300)

    count = models.PositiveIntegerField("times seen", default=1)
    raised_at = models.DateTimeField()
    last_seen_at = models.DateTimeField()
    acknowledged_at = models.DateTimeField(null=True, blank=True)
    acknowledged_by = models.CharField(max_length=200, blank=True)
    resolved_at = models.DateTimeField(null=True, blank=True)
    resolved_by = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["-last_seen_at", "-pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["merchant", "key"], condition=models.Q(resolved_at=None), name="one_open_alert_per_key"
            )
        ]

    def __str__(self) -> str:
        return self.title

    @property
    def account_id(self) -> int | None:
        """Puts audit entries about this alert in its account's history."""
        return self.account_pk

    @property
    def state(self) -> str:
        return "resolved" if self.resolved_at else "acknowledged" if self.acknowledged_at else "open"


class AlertNotice(MerchantOwned):
    """One message about an alert, on one channel."""

    class Channel(models.TextChoices):
        EMAIL = "email"
        SLACK = "slack"
        PAGERDUTY = "pagerduty", "PagerDuty"

    class Action(models.TextChoices):
        TRIGGER = "trigger", "Raised"
        ACKNOWLEDGE = "acknowledge", "Acknowledged"
        RESOLVE = "resolve", "Resolved"

    class State(models.TextChoices):
        WAITING = "waiting"
        SENT = "sent"
        SKIPPED = "skipped"

    alert = models.ForeignKey(Alert, on_delete=models.PROTECT, related_name="notices")
    channel = models.CharField(max_length=10, choices=Channel)
    action = models.CharField(max_length=12, choices=Action)
    severity = models.CharField(max_length=10, choices=Alert.Severity)
    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    created_at = models.DateTimeField()
    # Set before the channel is called, so it also tells that a notice which is still waiting may have arrived.
    attempted_at = models.DateTimeField(null=True, blank=True)
    sent_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(fields=["alert", "channel", "action", "severity"], name="notice_is_given_once")
        ]

    def __str__(self) -> str:
        return f"{self.get_action_display()}, by {self.get_channel_display()}"


class AlertChannels(MerchantOwned):
    """A merchant's own channels. Each that is set takes the place of the installation's."""

    emails = models.JSONField(default=list, blank=True)
    encrypted_slack_url = models.TextField(blank=True, editable=False)
    encrypted_pagerduty_key = models.TextField(blank=True, editable=False)

    class Meta:
        default_permissions = ()
        verbose_name_plural = "alert channels"
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_set_of_channels_per_merchant")]

    def __str__(self) -> str:
        return "Alert channels"
