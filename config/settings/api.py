"""The HTTP API, and the cache that its rate limits use."""

from typing import Any

from config.settings.environment import HOME, env, outside

# Requests a second for each key. Zero switches the limit off.
API_RATE_LIMIT = env.int("METERBOOK_API_RATE_LIMIT", 500)

REDIS_URL = outside("REDIS_URL")
CACHES: dict[str, dict[str, Any]]
if REDIS_URL:
    CACHES = {
        "default": {
            "BACKEND": "django.core.cache.backends.redis.RedisCache",
            "LOCATION": REDIS_URL,
            "KEY_PREFIX": env.str("METERBOOK_REDIS_PREFIX", "") or "meterbook",
            # Nothing depends on the cache, so a Redis that is down must not hold a request up for long.
            "OPTIONS": {"socket_connect_timeout": 0.5, "socket_timeout": 0.5},
        }
    }
else:
    # Files, because Django's default cache is private to each process.
    CACHES = {"default": {"BACKEND": "django.core.cache.backends.filebased.FileBasedCache", "LOCATION": HOME / "cache"}}

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["billing.api.access.BearerKey"],
    "DEFAULT_PERMISSION_CLASSES": ["billing.api.access.HasScope"],
    "DEFAULT_THROTTLE_CLASSES": ["billing.api.rate_limit.PerKey"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "billing.api.bodies.IgnoreAccept",
    "DEFAULT_PARSER_CLASSES": ["rest_framework.parsers.JSONParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_METADATA_CLASS": None,
    "DEFAULT_SCHEMA_CLASS": "billing.api.schema.Schema",
    "EXCEPTION_HANDLER": "billing.api.errors.handle",
    # Escaped, so that a reply can quote any text it was sent, even half of a surrogate pair.
    "UNICODE_JSON": False,
}

SPECTACULAR_SETTINGS = {
    "TITLE": "Meterbook API",
    "VERSION": "1",
    "DESCRIPTION": (
        "Make a key with `meterbook create_api_key NAME` and send it as `Authorization: Bearer KEY`.\n\n"
        "A list is stored whole or not at all, and usage is safe to send again. "
        "Send an `Idempotency-Key` with any other write to make it so."
    ),
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "PREPROCESSING_HOOKS": ["billing.api.schema.without_trailing_slashes"],
    "ENUM_NAME_OVERRIDES": {
        "LineKindEnum": "invoices.models.InvoiceLine.Kind",
        "ByHandMethodEnum": ["wire", "cheque", "other"],
    },
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"deepLinking": True, "validatorUrl": None},
}
