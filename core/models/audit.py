from django.core.serializers.json import DjangoJSONEncoder
from django.db import models

from core.models.base import Permanent


class AuditEntry(Permanent):
    changeable = frozenset()

    at = models.DateTimeField()
    actor = models.CharField("who", max_length=200)
    action = models.CharField(max_length=100)
    summary = models.TextField("what")
    target_type = models.CharField(max_length=100)
    target_id = models.BigIntegerField()
    target_label = models.CharField("record", max_length=300)
    # The account whose history shows this entry. Not a foreign key, because accounts live in a higher app.
    account_pk = models.BigIntegerField(null=True, blank=True, db_index=True)
    before = models.JSONField(default=dict, blank=True, encoder=DjangoJSONEncoder)
    after = models.JSONField(default=dict, blank=True, encoder=DjangoJSONEncoder)

    class Meta:
        ordering = ["-at", "-pk"]
        verbose_name_plural = "audit entries"
        indexes = [models.Index(fields=["target_type", "target_id"]), models.Index(fields=["merchant", "at"])]

    def __str__(self) -> str:
        return self.summary
