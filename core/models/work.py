from django.db import models

from core.models.base import MerchantOwned


class Work(MerchantOwned):
    """A side effect that is still owed. The row is removed when it is done."""

    class State(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        HELD = "held"
        STUCK = "stuck"

    job = models.CharField(max_length=100)
    arguments = models.CharField(max_length=500)  # canonical JSON, so that asking twice gives one row
    subject_type = models.CharField(max_length=100, blank=True)
    subject_id = models.BigIntegerField(null=True, blank=True)
    subject_label = models.CharField("about", max_length=300, blank=True)

    state = models.CharField(max_length=10, choices=State, default=State.WAITING)
    created_at = models.DateTimeField()
    # While it waits, when it is due; while it runs, when its lease ends and another worker may take it.
    run_at = models.DateTimeField()
    # Set when it is asked for again during a run, which may have read the state from before that change.
    again_at = models.DateTimeField(null=True, blank=True)
    claim = models.UUIDField(null=True, blank=True)
    attempts = models.PositiveIntegerField(default=0)
    cause = models.TextField(blank=True)
    request_id = models.CharField(max_length=64, blank=True, db_default="")  # of the latest request that asked for it
    hinted_at = models.DateTimeField(null=True, blank=True)  # the earliest webhook that it has yet to act on

    class Meta:
        verbose_name_plural = "work"
        constraints = [models.UniqueConstraint(fields=["merchant", "job", "arguments"], name="work_is_asked_once")]
        indexes = [
            models.Index(fields=["merchant", "run_at", "id"], condition=~models.Q(state="stuck"), name="work_queue")
        ]

    def __str__(self) -> str:
        return f"{self.job}: {self.subject_label}" if self.subject_label else self.job
