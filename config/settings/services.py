"""Outside services. Without a Stripe key they are local stand-ins and nothing leaves the machine."""

import re
from urllib.parse import urlsplit

from django.core.exceptions import ImproperlyConfigured

from config.settings.base import DEBUG, PUBLIC_URL
from config.settings.environment import HOME, THROWAWAY, env, outside

_stripe_key = outside("STRIPE_SECRET_KEY")
if _stripe_key and not re.fullmatch(r"(sk|rk)_(test|live)_[A-Za-z0-9]{24,}", _stripe_key):
    raise ImproperlyConfigured("STRIPE_SECRET_KEY is not a Stripe secret key; one starts with sk_test_ or sk_live_.")

SANDBOX = not _stripe_key
SANDBOX_DIR = HOME / "sandbox"
CLOCK_FILE = str(SANDBOX_DIR / "clock.json") if SANDBOX else ""

STRIPE_LIVE_MODE = "_live_" in _stripe_key
STRIPE_MODE = "sandbox" if SANDBOX else "live" if STRIPE_LIVE_MODE else "test"
if STRIPE_LIVE_MODE and DEBUG:
    # DEBUG shows settings and local variables to whoever causes an error.
    raise ImproperlyConfigured("A live Stripe key cannot be used with DEBUG on. Unset DEBUG.")

STRIPE_SECRET_KEY = _stripe_key or "sk_test_" + "MeterbookSandbox" * 2  # the one key that the stand-in accepts
STRIPE_LIVE_SECRET_KEY = STRIPE_SECRET_KEY if STRIPE_LIVE_MODE else ""
STRIPE_TEST_SECRET_KEY = "" if STRIPE_LIVE_MODE else STRIPE_SECRET_KEY
STRIPE_API_VERSION = "2026-05-27.dahlia"
# The entry point fills in the stand-in's address once it has started one.
STRIPE_API_BASE = env.str("METERBOOK_SANDBOX_STRIPE_URL", "") if SANDBOX else "https://api.stripe.com"
# Stripe allows 25 a second on one endpoint, and in test mode 25 in all. Zero switches pacing off.
STRIPE_CALLS_PER_SECOND = env.float("METERBOOK_STRIPE_CALLS_PER_SECOND", 0 if SANDBOX else 20)
_is_local = urlsplit(PUBLIC_URL).hostname in ("127.0.0.1", "localhost", "::1")
STRIPE_WEBHOOK_BASE_URL = "" if _is_local and not SANDBOX else PUBLIC_URL
USAGE_FLUSH_SECONDS = env.int("METERBOOK_USAGE_FLUSH_SECONDS", 60)

# Only the back office reads dj-stripe's copy of Stripe's objects, and a throwaway database has no back office.
STRIPE_MIRROR = not THROWAWAY
DJSTRIPE_FOREIGN_KEY_TO_FIELD = "id"
DJSTRIPE_SUBSCRIBER_CUSTOMER_KEY = ""
