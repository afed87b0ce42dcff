from django.db import models


class Report(models.Model):
    """Reports are declared in code. This has no table: it gives them a permission and a place in the back office."""

    class Meta:
        managed = False
        default_permissions = ("view",)
