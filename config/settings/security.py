"""Signing in, cookies and headers. ``docs/security.md`` explains them."""

from datetime import timedelta
from urllib.parse import urlsplit

from config.settings.base import PUBLIC_URL
from config.settings.environment import env

AUTHENTICATION_BACKENDS = ["core.lockouts.Backend", "django.contrib.auth.backends.ModelBackend"]
REQUIRE_TOTP = env.bool("METERBOOK_REQUIRE_TOTP", False)

AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_LOCKOUT_PARAMETERS = "core.lockouts.counted_by"
AXES_USERNAME_FORM_FIELD = "username"
AXES_USERNAME_CALLABLE = "core.lockouts.name_tried"
AXES_LOCKOUT_CALLABLE = "core.lockouts.refuse"
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_SENSITIVE_PARAMETERS = ["username", "code", "csrfmiddlewaretoken"]  # people type passwords into any field
AXES_DISABLE_ACCESS_LOG = True  # sign-ins are in the audit log
AXES_ENABLE_ADMIN = AXES_VERBOSE = False

CSRF_COOKIE_HTTPONLY = True

SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = PUBLIC_URL.startswith("https:")
if SECURE_SSL_REDIRECT:
    SECURE_SSL_HOST = urlsplit(PUBLIC_URL).netloc
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_HSTS_SECONDS = env.int("METERBOOK_HSTS_SECONDS", 365 * 24 * 3600)
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
