"""Secrets that we must be able to read back, such as another service's tokens, encrypted for the database.

The key is not ``SECRET_KEY`` and is never in the database, so a dump or a backup of it gives none of them away.
"""

import base64
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from django.conf import settings

from core.errors import Refusal

logger = logging.getLogger(__name__)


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


def encrypt_column(model: Any, name: str) -> None:
    """Encrypt a text column unseen by the code that uses it, which may be a library's. It cannot be searched."""
    before_storing(model, name, encrypt)
    model._meta.get_field(name).from_db_value = read_column


def read_column(stored: str, *context: Any) -> str:
    """A secret that no key opens reads as empty, so that its row can still be loaded and given a new one."""
    try:
        return stored and decrypt(stored)
    except WrongKey as error:
        logger.error("%s", error)
        return ""


def before_storing(model: Any, name: str, change: Callable[[Any], Any]) -> None:
    """Change a column's values on their way into the database. The field keeps its class, so nothing is migrated."""
    field = model._meta.get_field(name)

    def prepare(value: Any, connection: Any) -> Any:
        is_plain = isinstance(value, str | dict)  # and not null or an expression
        return type(field).get_db_prep_save(field, change(value) if is_plain else value, connection)

    field.get_db_prep_save = prepare


def _cipher() -> MultiFernet:
    return _cipher_of(*settings.ENCRYPTION_KEYS)


@cache
def _cipher_of(*keys: str) -> MultiFernet:
    derived = (HKDF(SHA256(), 32, None, b"meterbook secrets").derive(key.encode()) for key in keys)
    return MultiFernet(Fernet(base64.urlsafe_b64encode(key)) for key in derived)
