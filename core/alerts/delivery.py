"""Delivering notices. An alert has one row of work per channel, so its notices go out in order."""

from collections.abc import Callable
from datetime import datetime, timedelta

from core import work
from core.alerts import senders
from core.alerts.channels import Channels, channels_for
from core.models import Alert, AlertNotice

Action, Channel, State = AlertNotice.Action, AlertNotice.Channel, AlertNotice.State
Sender = Callable[[AlertNotice, Channels, datetime], None]

# After this, being told to slow down counts as a failure, so that the work can give up and be seen.
LONGEST_THROTTLE = timedelta(hours=6)


@work.job("core.alert_by_email", "Send an alert by email")
def alert_by_email(*, alert_id: int, now: datetime) -> None:
    _deliver(alert_id, Channel.EMAIL, senders.by_email, now)


@work.job("core.alert_by_slack", "Send an alert to Slack")
def alert_by_slack(*, alert_id: int, now: datetime) -> None:
    _deliver(alert_id, Channel.SLACK, senders.to_slack, now)


@work.job("core.alert_by_pagerduty", "Send an alert to PagerDuty")
def alert_by_pagerduty(*, alert_id: int, now: datetime) -> None:
    _deliver(alert_id, Channel.PAGERDUTY, senders.to_pagerduty, now)


JOBS: dict[str, Callable[..., None]] = {
    Channel.EMAIL: alert_by_email,
    Channel.SLACK: alert_by_slack,
    Channel.PAGERDUTY: alert_by_pagerduty,
}


def _deliver(alert_id: int, channel: str, send: Sender, now: datetime) -> None:
    waiting = AlertNotice.objects.filter(alert_id=alert_id, channel=channel, state=State.WAITING)
    while notice := waiting.select_related("alert__merchant").first():
        row = AlertNotice.objects.filter(pk=notice.pk)
        channels = channels_for(notice.alert.merchant)
        if not channels.has(channel) or not _is_news(notice, notice.alert):
            row.update(state=State.SKIPPED)
            continue
        row.update(attempted_at=now)
        try:
            send(notice, channels, now)
        except (senders.Throttled, senders.Rejected) as error:
            row.update(attempted_at=notice.attempted_at)  # this attempt certainly did not arrive
            if isinstance(error, senders.Throttled) and now < notice.created_at + LONGEST_THROTTLE:
                raise work.Later(now + error.wait) from None
            raise
        row.update(state=State.SENT, sent_at=now)


def _is_news(notice: AlertNotice, alert: Alert) -> bool:
    """Nobody is woken for what is over, or told of the end of something that they cannot have heard of."""
    if notice.action != Action.RESOLVE and (alert.resolved_at or notice.severity != alert.severity):
        return False
    heard = alert.notices.filter(channel=notice.channel, action=Action.TRIGGER, attempted_at__isnull=False)
    return notice.action == Action.TRIGGER or heard.exists()
