"""Keeps secrets out of messages. A library's error often quotes the key or the address that it was given."""

import os
import re
from urllib.parse import urlsplit

_SECRET_NAME = re.compile(r"(KEY|KEY_ID|SECRET|PASSWORD|TOKEN|FALLBACKS|WEBHOOK_URL)$")
_SECRET_SHAPE = re.compile(r"\b(?:[sr]k_(?:test|live)|whsec)_[\w*]{8,}|(?<=://)[^/\s:@]*:[^/\s]+(?=@)")
SHORTEST = 8
HIDDEN = "[hidden]"


def redact(text: str) -> str:
    secrets = [value.strip() for name, value in os.environ.items() if _SECRET_NAME.search(name)]
    secrets += [part for value in secrets for part in re.split(r"[\s,]+", value)]  # a new one beside the old
    # An HTTP error names an address's host and path apart, and a Slack webhook's secret is its path.
    secrets += [urlsplit(value).path for value in secrets if re.match(r"https?://[\w.:-]+/", value)]
    for secret in secrets:
        if len(secret) >= SHORTEST:
            text = text.replace(secret, HIDDEN)
    return _SECRET_SHAPE.sub(HIDDEN, text)
