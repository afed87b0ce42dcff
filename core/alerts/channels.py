"""Who hears of an alert."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from django.conf import settings
from django.db import transaction

from core import audit, secrets
from core.errors import BadField
from core.mail.headers import ascii_address
from core.models import Alert, AlertChannels, AlertNotice, Merchant

Channel = AlertNotice.Channel

# Operators type this address and the workers post to it, so it can only be Slack's.
SLACK_ADDRESS = re.compile(r"https://hooks\.slack(-gov)?\.com/[A-Za-z0-9/_-]+")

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


def shared() -> Channels:
    """The installation's, which the environment names."""
    return Channels(
        emails=settings.ALERT_EMAILS,
        slack_url=settings.SLACK_WEBHOOK_URL,
        pagerduty_key=settings.PAGERDUTY_ROUTING_KEY,
        pagerduty_url=settings.PAGERDUTY_EVENTS_URL,
    )


def own_of(merchant: Merchant) -> AlertChannels:
    return AlertChannels.objects.filter(merchant=merchant).first() or AlertChannels(merchant=merchant)


def channels_for(merchant: Merchant) -> Channels:
    """The merchant's own channels, and the installation's where it has none."""
    own = own_of(merchant)
    values: dict[str, Any] = {"emails": own.emails}
    with suppress(secrets.WrongKey):  # an alert must still be raised, and `doctor` names the cause
        if settings.MAY_CALL_SLACK:
            values["slack_url"] = secrets.decrypt(own.encrypted_slack_url)
        if settings.MAY_CALL_PAGERDUTY:
            values["pagerduty_key"] = secrets.decrypt(own.encrypted_pagerduty_key)
    return replace(shared(), **{name: value for name, value in values.items() if value})


@transaction.atomic
def set_channels(
    *,
    merchant: Merchant,
    emails: list[str],
    slack_url: str | None = None,
    pagerduty_key: str | None = None,
    actor: str,
    now: datetime,
) -> None:
    """A secret that is None stays as it is, and an empty one is removed."""
    for address in emails:
        ascii_address(address)
    if slack_url and not SLACK_ADDRESS.fullmatch(slack_url):
        raise BadField("slack_url", "must be an incoming webhook's address, which starts with https://hooks.slack.com/")
    if pagerduty_key and not re.fullmatch("[A-Za-z0-9]{32}", pagerduty_key):
        raise BadField("pagerduty_key", "must be an integration's key, of 32 letters and digits")
    row, _ = AlertChannels.objects.select_for_update().get_or_create(merchant=merchant)
    before, after = audit.apply_changes(row, {"emails": emails})
    for name, secret in (("slack_url", slack_url), ("pagerduty_key", pagerduty_key)):
        if secret is not None:
            before[name] = "set" if getattr(row, f"encrypted_{name}") else ""
            after[name] = "set anew" if secret else ""
            setattr(row, f"encrypted_{name}", secrets.encrypt(secret))
    if after:
        row.save()
        change: dict[str, Any] = {"before": before, "after": after}
        audit.record("merchant.channels", "Changed the alert channels", target=merchant, actor=actor, now=now, **change)


def check() -> str:
    """Says which channels are set, without alerting anyone, or refuses a malformed address."""
    for own in AlertChannels.objects.all():
        secrets.decrypt(own.encrypted_slack_url)
        secrets.decrypt(own.encrypted_pagerduty_key)
    channels = channels_for(Merchant.default())
    for address in channels.emails:
        ascii_address(address)
    if names := [channel.label for channel in Channel if channels.has(channel)]:
        return f"Alerts show in the admin and go out by: {', '.join(names)}."
    return "Alerts show only in the admin. ALERT_EMAILS, SLACK_WEBHOOK_URL and PAGERDUTY_ROUTING_KEY add channels."
