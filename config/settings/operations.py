"""Monitoring."""

from django.core.exceptions import ImproperlyConfigured

from config.settings.environment import env, generated_secret

# Any of them opens /metrics, so that a new one can be put beside the old.
METRICS_TOKENS = env.str("METERBOOK_METRICS_TOKEN", "").replace(",", " ").split() or [generated_secret("metrics_token")]
if min(map(len, METRICS_TOKENS)) < 16:
    raise ImproperlyConfigured("METERBOOK_METRICS_TOKEN must be at least 16 random characters.")
