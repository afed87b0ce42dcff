"""Keeps secrets out of messages. A library's error often quotes the key or the address that it was given."""

import os
import re
from urllib.parse import urlsplit

from django.conf import settings

_SECRET_NAME = re.compile(r"(KEY|KEY_ID|SECRET|PASSWORD|TOKEN|FALLBACKS|WEBHOOK_URL)$")
_SECRET_SHAPE = re.compile(
    "|".join(
        [
            r"\b(?:[sr]k_(?:test|live)|whsec)_[\w*+/=]{8,}",  # Stripe's keys
            r"\b[a-z]+_\w+_secret_[A-Za-z0-9]{16,}",  # and its client secrets
            r"\bmb_\w{64}",  # our API keys
            r"(?<=://)[^/\s:@]*:[^/\s]+(?=@)",  # a password in an address
            r"/services/T\w+/B\w+/\w+",  # a Slack webhook
            r"(?:(?<=/pay/)|(?<=/enter/)|(?<=/connect/))[\w-]{20,}",  # our links that need no password
        ]
    )
)
_SECRET_FIELD = re.compile(r'("(?:client_|signing_)?secret"\s*:\s*)"(?:[^"\\]|\\.)*"')
SHORTEST = 8
HIDDEN = "[hidden]"


def redact(text: str) -> str:
    secrets = [value.strip() for name, value in os.environ.items() if _SECRET_NAME.search(name)]
    if settings.configured:  # or the error may be that they cannot be
        secrets += [settings.SECRET_KEY, *settings.ENCRYPTION_KEYS]
    secrets += [part for value in secrets for part in re.split(r"[\s,]+", value)]  # a new one beside the old
    # An HTTP error names an address's host and path apart, and a Slack webhook's secret is its path.
    secrets += [urlsplit(value).path for value in secrets if re.match(r"https?://[\w.:-]+/", value)]
    for secret in secrets:
        if len(secret) >= SHORTEST:
            text = text.replace(secret, HIDDEN)
    return _SECRET_SHAPE.sub(HIDDEN, text)


def without_secret_fields(text: str) -> str:
    """Stripe's JSON, with null for each secret in it."""
    return _SECRET_FIELD.sub(r"\1null", text) if 'secret"' in text else text
