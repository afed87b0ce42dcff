"""Users' text, made fit for mail headers."""

import re

import idna
from django.core.exceptions import ValidationError
from django.core.validators import validate_email

from core.errors import Refusal

_BREAKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


class BadAddress(Refusal):
    pass


def one_line(text: str, limit: int) -> str:
    # "=?" opens an encoded word, which mail software would decode, line breaks and all.
    return _BREAKS.sub(" ", text).replace("=?", "= ?").strip()[:limit]


def ascii_address(address: str) -> str:
    """The address as mail servers take it, with an international domain in its ``xn--`` form."""
    local, _, domain = address.strip().rpartition("@")
    try:
        encoded = f"{local}@{idna.encode(domain, uts46=True).decode()}"
        validate_email(encoded)
    except (UnicodeError, ValidationError) as error:
        raise BadAddress(f"{address!r} is not an email address.") from error
    if not local.isascii() or local.startswith('"') or "=?" in local or len(encoded) > 254:
        raise BadAddress(f"{address!r} is not an address that mail can be sent to.")
    return encoded


def identity(address: str) -> str:
    """Equal for two spellings of one mailbox."""
    try:
        return ascii_address(address).lower()
    except BadAddress:
        return address.lower()
