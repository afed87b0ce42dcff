from django.db import models

from core.models import MerchantOwned, Permanent


class Archive(MerchantOwned):
    """Where a merchant's archive lies in storage, and how far it has got."""

    root = models.CharField(max_length=200)
    events_since = models.DateTimeField(null=True, blank=True)
    events_until = models.DateTimeField(null=True, blank=True)
    event_gaps = models.JSONField(default=list, blank=True)  # [from, to]: Stripe had forgotten them when we asked
    manifest = models.CharField(max_length=400, blank=True)
    # Every record made before this moment is in the manifest.
    exported_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_archive_per_merchant")]

    def __str__(self) -> str:
        return "The archive"


class ArchiveFile(Permanent):
    """A file is written once. When its rows change a new one takes its place in the manifest, and it stays."""

    changeable = frozenset({"is_current", "stamp"})

    folder = models.CharField(max_length=20)  # a month, "reference" or "manifests"
    kind = models.CharField(max_length=100)
    name = models.CharField(max_length=400)  # under the archive's root
    sha256 = models.CharField(max_length=64)
    size = models.BigIntegerField()
    rows = models.IntegerField(default=0)
    # What it was made from, by which a later export knows that it need not be made again.
    stamp = models.CharField(max_length=100, blank=True)
    is_current = models.BooleanField(default=True)
    written_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["merchant", "name"], name="archive_file_is_unique")]
        indexes = [models.Index(fields=["merchant", "kind", "stamp"]), models.Index(fields=["merchant", "folder"])]

    def __str__(self) -> str:
        return self.name


class Verification(MerchantOwned):
    """One reading of every file."""

    started_at = models.DateTimeField()
    covers_until = models.DateTimeField()  # the archive's ``exported_at`` when it began
    finished_at = models.DateTimeField(null=True, blank=True)
    last_file_id = models.BigIntegerField(default=0)
    files = models.BigIntegerField(default=0)
    faults = models.BigIntegerField(default=0)
    problems = models.JSONField(default=list, blank=True)  # the first of the faults

    class Meta:
        ordering = ["-pk"]
