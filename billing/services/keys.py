"""Making, checking and revoking API keys."""

import secrets
from collections.abc import Iterable
from datetime import datetime, timedelta

from django.db import transaction

from billing.models import ApiKey, Scope
from core import audit
from core.errors import BadField, check_fields
from core.models import Merchant

LAST_USED_PRECISION = timedelta(minutes=5)


@transaction.atomic
def create_key(
    *, merchant: Merchant, name: str, scopes: Iterable[str] = (), actor: str, now: datetime
) -> tuple[ApiKey, str]:
    """Return the key and its secret, which cannot be read again. With no scopes given it has every scope."""
    scopes = sorted({str(scope) for scope in scopes})
    if unknown := [scope for scope in scopes if scope not in Scope.values]:
        raise BadField("scopes", f"there is no scope {unknown[0]!r}; choose from {', '.join(Scope.values)}")
    secret = f"mb_{secrets.token_hex(32)}"
    key = ApiKey(
        merchant=merchant,
        name=name.strip(),
        prefix=secret[:9],
        digest=ApiKey.digest_of(secret),
        scopes=scopes,
        created_at=now,
    )
    check_fields(key)
    key.save()
    summary = f"Created API key {key} with {', '.join(scopes) or 'every scope'}"
    audit.record("api_key.created", summary, target=key, actor=actor, now=now)
    return key, secret


@transaction.atomic
def revoke_key(*, key_id: int, actor: str, now: datetime) -> ApiKey:
    """The very next request with the key is refused. Revoking it again changes nothing."""
    key = ApiKey.objects.select_for_update(no_key=True).get(pk=key_id)
    if key.revoked_at is None:
        key.revoked_at = now
        key.save(update_fields=["revoked_at"])
        audit.record("api_key.revoked", f"Revoked API key {key}", target=key, actor=actor, now=now)
    return key


def use_key(*, secret: str, now: datetime) -> ApiKey | None:
    """The live key with this secret, if there is one. Its use is noted every few minutes, not on every request."""
    keys = ApiKey.objects.select_related("merchant").defer("merchant__logo", "merchant__invoice_template")
    key = keys.filter(digest=ApiKey.digest_of(secret), revoked_at=None).first()
    if key and (key.last_used_at is None or now - key.last_used_at >= LAST_USED_PRECISION):
        key.last_used_at = now
        key.save(update_fields=["last_used_at"])
    return key
