from django.db import models


class Submission(models.Model):
    """A form that an operator has sent. Its token is unique, so a double click or a reload does nothing more."""

    token = models.UUIDField(primary_key=True)
    at = models.DateTimeField()
    outcome = models.TextField(blank=True)
    next_url = models.TextField(blank=True)

    class Meta:
        default_permissions = ()
