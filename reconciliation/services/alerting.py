"""Who hears of what a run found."""

from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Sum
from django.urls import reverse

from core import alerts, money
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy, Run

LISTED = 10


def tell(run: Run, opened: list[Discrepancy]) -> None:
    _tell_of_drift(run, [row for row in opened if row.difference_minor and row.about.alerts])
    _tell_of_failure(run)
    if run.area == Area.MIRROR:
        _tell_of_mirror(run)


def release(row: Discrepancy, now: datetime) -> None:
    """An alert ends with the last of the discrepancies that it told of."""
    told_with = Discrepancy.objects.filter(merchant_id=row.merchant_id, alert_key=row.alert_key)
    if row.alert_key and not told_with.filter(state=Discrepancy.State.OPEN).exists():
        alerts.resolve(merchant_id=row.merchant_id, key=row.alert_key, now=now)


def _tell_of_drift(run: Run, rows: list[Discrepancy]) -> None:
    if not rows:
        return
    key = f"drift:{run.pk}"
    Discrepancy.objects.filter(pk__in=[row.pk for row in rows]).update(alert_key=key)
    amount = money.display_totals((abs(row.difference_minor or 0), row.currency) for row in rows)
    lines = [f"{row.about.label}: {row.title}, {row.difference}" for row in rows[:LISTED]]
    lines += [f"And {len(rows) - LISTED:,} more."] if len(rows) > LISTED else []
    _raise(run, key, "error", f"{run.get_area_display()}: {amount} does not reconcile", "\n".join(lines))


def _tell_of_failure(run: Run) -> None:
    key = f"not-checked:{run.area}"
    if failures := [f"{gap['part']}: {gap['reason']}" for gap in run.not_checked if gap["is_failure"]]:
        _raise(run, key, "warning", f"{run.get_area_display()} could not be checked", "\n".join(failures))
    else:
        alerts.resolve(merchant_id=run.merchant_id, key=key, now=run.at)


def _tell_of_mirror(run: Run) -> None:
    recent = Run.objects.filter(merchant=run.merchant, area=Area.MIRROR, at__gt=run.at - timedelta(hours=1))
    # A difference that is still waiting for its repair is not counted twice.
    hourly = recent.exclude(pk=run.pk).aggregate(total=Sum("opened", default=0))["total"] + run.opened
    hourly = max(hourly, run.found)
    levels = [
        ("critical", hourly > settings.MIRROR_PAGERDUTY_ABOVE),
        ("error", hourly > settings.MIRROR_SLACK_ABOVE),
        ("warning", run.found > settings.MIRROR_WARN_ABOVE),
    ]
    if severity := next((severity for severity, is_reached in levels if is_reached), None):
        title = f"Our copy of Stripe was out of date in {hourly:,} places within an hour"
        detail = "They are being repaired. So many suggests that webhooks are not arriving: run `meterbook doctor`."
        _raise(run, "mirror-differs", severity, title, detail)
    elif not run.not_checked:
        alerts.resolve(merchant_id=run.merchant_id, key="mirror-differs", now=run.at)


def _raise(run: Run, key: str, severity: str, title: str, detail: str) -> None:
    url = reverse("admin:reconciliation_overview")
    alerts.raise_alert(about=run, key=key, severity=severity, title=title, detail=detail, url=url, now=run.at)
