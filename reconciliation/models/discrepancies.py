from django.conf import settings
from django.db import models

from billing.models import Account
from core import money
from core.models import MerchantOwned, Permanent
from reconciliation.kinds import KINDS, Area, Kind


class Run(MerchantOwned):
    """One pass of one check."""

    class Outcome(models.TextChoices):
        CLEAN = "clean"
        DIFFERENCES = "differences"
        NOT_CHECKED = "not_checked", "Not checked"

    area = models.CharField("check", max_length=10, choices=Area)
    at = models.DateTimeField()
    started_by = models.CharField(max_length=200)
    outcome = models.CharField(max_length=20, choices=Outcome)
    checked = models.JSONField(default=list)  # [{part, summary}]
    not_checked = models.JSONField(default=list)  # [{part, reason, is_failure}]
    found = models.PositiveIntegerField(default=0)
    opened = models.PositiveIntegerField(default=0)
    closed = models.PositiveIntegerField(default=0)

    class Meta:
        ordering = ["-at", "-pk"]
        verbose_name = "reconciliation run"
        indexes = [models.Index(fields=["merchant", "area", "at"])]

    def __str__(self) -> str:
        return f"Check of {self.get_area_display()}"

    @property
    def has_failed(self) -> bool:
        """A source could not be read, as against one that nobody has set up."""
        return any(gap["is_failure"] for gap in self.not_checked)


class Discrepancy(Permanent):
    """Two records that should agree and do not. The same disagreement is the same row in every run."""

    class State(models.TextChoices):
        OPEN = "open"
        ACCEPTED = "accepted"
        RESOLVED = "resolved"

    area = models.CharField("check", max_length=10, choices=Area)
    part = models.CharField(max_length=100)
    key = models.CharField(max_length=300)
    kind = models.CharField(max_length=30)
    title = models.CharField(max_length=500)
    account = models.ForeignKey(Account, null=True, blank=True, on_delete=models.PROTECT, related_name="+")
    day = models.DateField(null=True, blank=True)

    # Amounts where it is about money, and words where it is not or where they say more.
    currency = models.CharField(max_length=3, blank=True)
    expected_minor = models.BigIntegerField(null=True, blank=True)
    actual_minor = models.BigIntegerField(null=True, blank=True)
    expected_text = models.TextField(blank=True)
    actual_text = models.TextField(blank=True)
    particular_cause = models.TextField(blank=True)
    links = models.JSONField(default=list)  # [{label, model, pk} or {label, stripe} or {label, url}]

    state = models.CharField(max_length=10, choices=State, default=State.OPEN)
    first_seen_at = models.DateTimeField()
    opened_at = models.DateTimeField()  # later than the first sighting, if it has come back
    checked_at = models.DateTimeField()
    closed_at = models.DateTimeField(null=True, blank=True)
    alert_key = models.CharField(max_length=100, blank=True)
    assignee = models.ForeignKey(
        settings.AUTH_USER_MODEL, null=True, blank=True, on_delete=models.SET_NULL, related_name="+"
    )
    accepted_by = models.CharField(max_length=200, blank=True)
    note = models.TextField(blank=True)

    class Meta:
        ordering = ["-opened_at", "-pk"]
        verbose_name_plural = "discrepancies"
        constraints = [models.UniqueConstraint(fields=["merchant", "area", "key"], name="discrepancy_is_listed_once")]
        indexes = [models.Index(fields=["merchant", "state"])]

    def __str__(self) -> str:
        return self.title

    @property
    def about(self) -> Kind:
        return KINDS[self.kind]

    @property
    def cause(self) -> str:
        return self.particular_cause or self.about.cause

    @property
    def difference_minor(self) -> int | None:
        if self.expected_minor is None or self.actual_minor is None:
            return None
        return self.actual_minor - self.expected_minor

    @property
    def expected(self) -> str:
        return self._display(self.expected_minor) or self.expected_text

    @property
    def actual(self) -> str:
        return self._display(self.actual_minor) or self.actual_text

    @property
    def difference(self) -> str:
        minor = self.difference_minor
        return ("+" if minor > 0 else "") + self._display(minor) if minor else ""

    @property
    def values(self) -> dict[str, object]:
        """What somebody who accepts it has seen."""
        names = ("kind", "currency", "expected_minor", "actual_minor", "expected_text", "actual_text")
        return {name: getattr(self, name) for name in names}

    def _display(self, minor: int | None) -> str:
        return "" if minor is None else money.display(minor, self.currency)
