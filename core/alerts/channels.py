"""Who hears of an alert."""

from dataclasses import dataclass, field

from django.conf import settings

from core.mail.headers import ascii_address
from core.models import Alert, AlertNotice, Merchant

Channel = AlertNotice.Channel

ROUTES: dict[str, list[Channel]] = {
    Alert.Severity.INFO: [],
    Alert.Severity.WARNING: [Channel.EMAIL],
    Alert.Severity.ERROR: [Channel.EMAIL, Channel.SLACK],
    Alert.Severity.CRITICAL: [Channel.EMAIL, Channel.SLACK, Channel.PAGERDUTY],
}


@dataclass(frozen=True)
class Channels:
    emails: list[str]
    slack_url: str = field(repr=False)
    pagerduty_key: str = field(repr=False)
    pagerduty_url: str

    def has(self, channel: str) -> bool:
        return bool({"email": self.emails, "slack": self.slack_url, "pagerduty": self.pagerduty_key}[channel])


def channels_for(merchant: Merchant) -> Channels:
    """Every merchant shares the channels that the environment names."""
    return Channels(
        emails=settings.ALERT_EMAILS,
        slack_url=settings.SLACK_WEBHOOK_URL,
        pagerduty_key=settings.PAGERDUTY_ROUTING_KEY,
        pagerduty_url=settings.PAGERDUTY_EVENTS_URL,
    )


def check() -> str:
    """Says which channels are set, without alerting anyone, or refuses a malformed address."""
    channels = channels_for(Merchant.default())
    for address in channels.emails:
        ascii_address(address)
    if names := [channel.label for channel in Channel if channels.has(channel)]:
        return f"Alerts show in the admin and go out by: {', '.join(names)}."
    return "Alerts show only in the admin. ALERT_EMAILS, SLACK_WEBHOOK_URL and PAGERDUTY_ROUTING_KEY add channels."
