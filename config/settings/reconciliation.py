"""Reconciliation's thresholds, and the way to QuickBooks. With the sandbox that is a local stand-in."""

from django.core.exceptions import ImproperlyConfigured

from config.settings.environment import env, outside
from config.settings.services import SANDBOX

MIRROR_WARN_ABOVE = env.int("METERBOOK_MIRROR_WARN_ABOVE", 5)  # differences in one run
MIRROR_SLACK_ABOVE = env.int("METERBOOK_MIRROR_SLACK_ABOVE", 10)  # in an hour
MIRROR_PAGERDUTY_ABOVE = env.int("METERBOOK_MIRROR_PAGERDUTY_ABOVE", 50)  # in an hour
QUIET_FEED_DAYS = env.int("METERBOOK_QUIET_FEED_DAYS", 4)

_API_HOSTS = {"production": "quickbooks.api.intuit.com", "sandbox": "sandbox-quickbooks.api.intuit.com"}
_environment = outside("QUICKBOOKS_ENVIRONMENT", "production").lower()
if _environment not in _API_HOSTS:
    raise ImproperlyConfigured("QUICKBOOKS_ENVIRONMENT must be production or sandbox.")

QUICKBOOKS_CLIENT_ID = "meterbook-sandbox" if SANDBOX else outside("QUICKBOOKS_CLIENT_ID")
QUICKBOOKS_CLIENT_SECRET = "meterbook-sandbox" if SANDBOX else outside("QUICKBOOKS_CLIENT_SECRET")
QUICKBOOKS_API_HOST = _API_HOSTS[_environment]
# The entry point fills in the stand-in's address once it has started one. It then stands for all of Intuit's hosts.
QUICKBOOKS_STAND_IN = env.str("METERBOOK_SANDBOX_QUICKBOOKS_URL", "") if SANDBOX else ""
