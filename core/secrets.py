"""Secrets that we must be able to read back, such as another service's tokens, encrypted for the database.

The key is not ``SECRET_KEY`` and is never in the database, so a dump or a backup of it gives none of them away.
"""

import base64

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from django.conf import settings

from core.errors import Refusal


class WrongKey(Refusal):
    pass


def encrypt(secret: str) -> str:
    """Text for a ``TextField``, made with the first key. No secret stays empty."""
    return _cipher().encrypt(secret.encode()).decode() if secret else ""


def decrypt(stored: str) -> str:
    """Any of the keys will do, so that a new one can be put in front of the old."""
    try:
        return _cipher().decrypt(stored.encode()).decode() if stored else ""
    except InvalidToken:
        raise WrongKey(
            "A stored secret was encrypted with another key. Restore METERBOOK_ENCRYPTION_KEY or the data folder's "
            "encryption_key file, or else enter the secret again."
        ) from None


def _cipher() -> MultiFernet:
    derived = (HKDF(SHA256(), 32, None, b"meterbook secrets").derive(key.encode()) for key in settings.ENCRYPTION_KEYS)
    return MultiFernet(Fernet(base64.urlsafe_b64encode(key)) for key in derived)
