"""Mail and alerts. With the sandbox, a service only counts when its address is on this machine."""

from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from config.settings.environment import HOME, outside
from config.settings.services import SANDBOX


def _may_call(url: str) -> bool:
    if not SANDBOX:
        return True
    # With a user name or a backslash in it, URL parsers disagree about which host an address names.
    return "@" not in url and "\\" not in url and urlsplit(url).hostname in ("127.0.0.1", "localhost", "::1")


def _url(name: str, default: str = "") -> str:
    url = outside(name, default)
    if url and not url.startswith(("https://", "http://")):
        raise ImproperlyConfigured(f"{name} is not a web address; one starts with https://.")
    return url


MAIL_DIR = HOME / "mail"

MAILGUN_API_URL = _url("MAILGUN_API_URL", "https://api.mailgun.net/v3").rstrip("/").removesuffix("/v3") + "/v3"
MAILGUN_API_KEY = outside("MAILGUN_API_KEY") if _may_call(MAILGUN_API_URL) else ""
# A domain's sending key cannot read logs, so look-ups may need a second key.
MAILGUN_ACCOUNT_KEY = (outside("MAILGUN_ACCOUNT_KEY") or MAILGUN_API_KEY) if MAILGUN_API_KEY else ""
MAILGUN_SENDER_DOMAIN = outside("MAILGUN_SENDER_DOMAIN") or None
MAILGUN_TEST_MODE = outside("MAILGUN_TEST_MODE").lower() in {"1", "true", "yes", "on"}
MAILGUN_TIMEOUT_SECONDS = 30.0
MAILGUN_WEBHOOK_SIGNING_KEY = outside("MAILGUN_WEBHOOK_SIGNING_KEY")
MAILGUN_WEBHOOK_SECRET = outside("MAILGUN_WEBHOOK_SECRET")

ALERT_EMAILS = [address.strip() for address in outside("ALERT_EMAILS").split(",") if address.strip()]
SLACK_WEBHOOK_URL = _url("SLACK_WEBHOOK_URL") if _may_call(_url("SLACK_WEBHOOK_URL")) else ""
PAGERDUTY_EVENTS_URL = _url("PAGERDUTY_EVENTS_URL", "https://events.pagerduty.com/v2/enqueue")
# These two also govern the channels that a merchant has saved.
MAY_CALL_SLACK, MAY_CALL_PAGERDUTY = not SANDBOX, _may_call(PAGERDUTY_EVENTS_URL)
PAGERDUTY_ROUTING_KEY = outside("PAGERDUTY_ROUTING_KEY") if MAY_CALL_PAGERDUTY else ""
