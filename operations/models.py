"""Facts about the installation as a whole, so no row here has a merchant."""

from django.db import models


class Tally(models.Model):
    """One series of ``core.metrics``, added up over every process."""

    EVER = 0

    minute = models.IntegerField()  # since the epoch in real time, or EVER for the running total
    name = models.CharField(max_length=100)
    labels = models.CharField(max_length=400)  # their values, as JSON
    count = models.BigIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["minute", "name", "labels"], name="one_tally_per_series")]


class Beat(models.Model):
    """When something that should keep happening last did, in real time."""

    name = models.CharField(max_length=300, unique=True)
    at = models.DateTimeField()


class Restore(models.Model):
    """The database was put back to ``taken_at``, and has forgotten whatever was done from then until ``stopped_at``."""

    taken_at = models.DateTimeField()
    stopped_at = models.DateTimeField()
    resumed_at = models.DateTimeField(null=True, blank=True)  # until then no work is done
