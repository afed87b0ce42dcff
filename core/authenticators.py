"""The second step of signing in: codes from an authenticator app (TOTP), and recovery codes for when it is lost."""

import hashlib
import secrets
from datetime import datetime
from typing import Any

import pyotp
from django.conf import settings
from django.db import transaction
from django.utils import timezone

from core import users
from core.errors import BadField
from core.models import Authenticator
from core.secrets import decrypt, encrypt

RECOVERY_CODES = 10
STEP_SECONDS = 30
_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"
WRONG = "that is not the code that the app shows now; check that the phone's clock is right"


def of(user: Any) -> Authenticator:
    """Unsaved if the user has none."""
    return getattr(user, "authenticator", None) or Authenticator(user_id=user.pk)


def is_required(user: Any) -> bool:
    return settings.REQUIRE_TOTP or of(user).is_required


def new_secret() -> str:
    return pyotp.random_base32()


def address_for_app(user: Any, secret: str) -> str:
    return pyotp.TOTP(secret).provisioning_uri(user.get_username(), issuer_name="Meterbook")


@transaction.atomic
def set_up(*, user: Any, secret: str, code: str, actor: str, now: datetime) -> list[str]:
    """The code proves that the app has the secret. Gives the recovery codes, which are kept only as digests."""
    if (step := _step_of(secret, code)) is None:
        raise BadField("code", WRONG)
    row = _locked(user)
    row.encrypted_secret, row.last_step, row.stamp = encrypt(secret), step, secrets.token_hex(16)
    users.record("two_step_on", f"Turned on two-step sign-in for {user}", user=user, actor=actor, now=now)
    return _new_recovery_codes(row)


@transaction.atomic
def renew_recovery_codes(*, user: Any, actor: str, now: datetime) -> list[str]:
    users.record("recovery_codes_made", f"Made new recovery codes for {user}", user=user, actor=actor, now=now)
    return _new_recovery_codes(_locked(user))


@transaction.atomic
def spend_code(*, user: Any, code: str, now: datetime) -> bool:
    """Whether this is a good code of either kind. Each works once."""
    row = _locked(user)
    if (digest := _digest(code)) in row.recovery_digests:
        row.recovery_digests.remove(digest)
        users.record("recovery_code_used", f"{user} used a recovery code", user=user, actor=str(user), now=now)
    elif row.encrypted_secret and (step := _step_of(decrypt(row.encrypted_secret), code) or 0) > row.last_step:
        row.last_step = step
    else:
        return False
    row.save()
    return True


@transaction.atomic
def remove(*, user: Any, actor: str, now: datetime) -> None:
    row = _locked(user)
    if row.encrypted_secret:
        row.encrypted_secret, row.stamp, row.recovery_digests = "", "", []
        row.save()
        users.record("two_step_off", f"Removed the authenticator of {user}", user=user, actor=actor, now=now)


@transaction.atomic
def require(*, user: Any, is_required: bool, actor: str, now: datetime) -> None:
    row = _locked(user)
    if row.is_required != is_required:
        row.is_required = is_required
        row.save()
        summary = f"Made two-step sign-in {'required' if is_required else 'optional'} for {user}"
        change = {"before": {"is_required": not is_required}, "after": {"is_required": is_required}}
        users.record("two_step_required", summary, user=user, actor=actor, now=now, **change)


def _locked(user: Any) -> Authenticator:
    user.authenticator = Authenticator.objects.select_for_update().get_or_create(user_id=user.pk)[0]
    return user.authenticator


def _plain(code: str) -> bytes:
    return "".join(filter(str.isalnum, code)).lower().encode()


def _step_of(secret: str, code: str) -> int | None:
    # Real time, since a phone knows nothing of the sandbox's clock. A step either way allows for slow hands.
    present, generator = int(timezone.now().timestamp()) // STEP_SECONDS, pyotp.HOTP(secret)
    steps = (present - 1, present, present + 1)
    return next((step for step in steps if secrets.compare_digest(generator.at(step).encode(), _plain(code))), None)


def _digest(code: str) -> str:
    return hashlib.sha256(_plain(code)).hexdigest()  # 79 random bits need no slow hash


def _new_recovery_codes(row: Authenticator) -> list[str]:
    codes = [
        "-".join("".join(secrets.choice(_ALPHABET) for _ in range(4)) for _ in range(4)) for _ in range(RECOVERY_CODES)
    ]
    row.recovery_digests = [_digest(code) for code in codes]
    row.save()
    return codes
