"""Work that waits for its merchant's Stripe account. It uses up no attempts and raises no alert of its own."""

from datetime import datetime, timedelta

from core.errors import Refusal
from core.models import Merchant, Work
from core.work.queue import wake_on_commit

# Held work is tried this often even if nothing releases it.
LOOK_AGAIN = timedelta(days=1)


class Held(Refusal):
    """To a person it is a refusal. A job that raises it is put aside until ``release``."""


def refuse_if_held(merchant: Merchant) -> None:
    if merchant.hold:
        raise Held(f"{merchant} cannot use Stripe at present: {merchant.hold.label}.")


def is_still_held(merchant_id: int) -> bool:
    """It locks the merchant, so that a hold cannot end between this answer and the caller's commit."""
    return bool(Merchant.objects.select_for_update(no_key=True).defer("logo").get(pk=merchant_id).hold)


def release(*, merchant_id: int, now: datetime) -> int:
    """Call it after the end of the hold is committed. It locks one row at a time, so it can deadlock with nobody."""
    held = Work.objects.filter(merchant_id=merchant_id, state=Work.State.HELD)
    keys = list(held.values_list("pk", flat=True))
    for key in keys:
        held.filter(pk=key).update(state=Work.State.WAITING, run_at=now)
    if keys:
        wake_on_commit()
    return len(keys)
