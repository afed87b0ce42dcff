from django.db import models

from core.models import MerchantOwned, PeriodField, Permanent


class Month(MerchantOwned):
    """A month of the books. It has a row so that it has a page and a history."""

    period = PeriodField("month")

    class Meta:
        ordering = ["-period"]
        default_permissions = ("view",)
        permissions = [("close_month", "Can close month"), ("reopen_month", "Can reopen month")]
        constraints = [models.UniqueConstraint(fields=["merchant", "period"], name="month_is_listed_once")]

    def __str__(self) -> str:
        return self.period.label


class Closing(Permanent):
    """One close of a month, with its workbook as it stood. It is kept if the month is reopened."""

    changeable = frozenset({"reopened_at", "reopened_by"})

    month = models.ForeignKey(Month, on_delete=models.PROTECT, related_name="closings")
    closed_at = models.DateTimeField()
    closed_by = models.CharField(max_length=200)
    reason = models.CharField(max_length=300, blank=True)
    left_open = models.JSONField(default=dict)  # how many things each check still lacked, by its title
    files = models.JSONField()  # {"xlsx" and "zip": {name, sha256}}
    reopened_at = models.DateTimeField(null=True, blank=True)
    reopened_by = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["pk"]
        default_permissions = ()
        constraints = [
            models.UniqueConstraint(fields=["month"], condition=models.Q(reopened_at=None), name="month_is_closed_once")
        ]

    def __str__(self) -> str:
        return f"Close of {self.month}"
