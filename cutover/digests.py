import hashlib


def digest(*parts: object) -> str:
    """A fingerprint of plain values and dataclasses, by which a later run sees that nothing has changed."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()
