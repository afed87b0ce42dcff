"""Checking a limit and recording the usage in one step."""

from dataclasses import dataclass, replace
from datetime import datetime

from django.db import transaction

from billing.models import Account
from core.errors import Refusal
from metering.entitlements import Decision, Overage, Reason, Standing
from metering.models import UsageEvent
from metering.selectors.standing import standing_of
from metering.services import warnings
from metering.services.events import Event, record_events
from metering.services.ledger import BadUsage


class Denied(Refusal):
    """Nothing was recorded, and the event's id is still free."""

    def __init__(self, standing: Standing, decision: Decision) -> None:
        super().__init__(decision.message)
        self.standing, self.decision = standing, decision


@dataclass(frozen=True)
class Consumed:
    decision: Decision  # its ``used`` includes these units
    is_duplicate: bool


def consume(*, account: Account, usage_type_id: int, event_id: str, quantity: int, now: datetime) -> Consumed:
    """Record all of the units or none. An id that was granted is granted again, and counts once."""
    event = Event(event_id, account.pk, usage_type_id, quantity, now)
    try:
        if decision := _record_if_allowed(account, event):
            return Consumed(decision, is_duplicate=False)
    except BadUsage:
        # A repeat comes at a later instant, which the ledger takes for other content.
        content = {"account": account, "usage_type_id": usage_type_id, "quantity": quantity}
        if not UsageEvent.objects.filter(merchant_id=account.merchant_id, event_id=event_id, **content).exists():
            raise
    standing = standing_of(account, now)
    decision = standing.decide(_code(standing, usage_type_id), 0)
    repeat = replace(decision, allowed=True, reason="duplicate", message="This id has been counted already.")
    return Consumed(repeat, is_duplicate=True)


@transaction.atomic
def _record_if_allowed(account: Account, event: Event) -> Decision | None:
    """Write first and judge afterwards: the write takes the total's lock, so rivals are judged one at a time."""
    now = event.occurred_at
    if not record_events(merchant=account.merchant, events=[event], now=now):
        return None
    standing = standing_of(account, now)
    code = _code(standing, event.usage_type_id)
    decision = standing.decide(code, 0)
    if _spends_prepayment(standing, decision):
        # All of the account's usage types draw on one prepayment, so they queue here and look again.
        list(account.overage_consents.select_for_update(no_key=True).filter(withdrawn_at=None))
        standing = standing_of(account, now)
        decision = standing.decide(code, 0)
    used_before = standing.usage[event.usage_type_id] - event.quantity
    if not decision.allowed:
        raise Denied(standing.with_total(decision.right, used_before), replace(decision, used=used_before))
    if warnings.mark_of(decision) != warnings.mark_of(replace(decision, used=used_before)):
        warnings.ask_to_warn(account)
    return decision


def _spends_prepayment(standing: Standing, decision: Decision) -> bool:
    is_agreed_overage = decision.reason == Reason.OVERAGE and decision.right.overage is Overage.AGREED
    return is_agreed_overage and not standing.terms.has_payment_method


def _code(standing: Standing, usage_type_id: int) -> str:
    return next(code for code, right in standing.terms.rights.items() if right.usage_type_id == usage_type_id)
