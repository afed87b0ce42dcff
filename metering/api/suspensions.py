from typing import Any

from rest_framework import serializers

from billing.api.inputs import Input
from billing.api.operations import reads, writes
from billing.api.views import KeyView
from billing.models import Account, Scope
from core import clock
from metering.selectors.access import suspension_of
from metering.services import suspensions


class NewSuspensionSerializer(Input):
    reason = serializers.CharField(max_length=300, help_text="For operators. The customer is not shown it.")


class SuspensionSerializer(serializers.Serializer):
    suspended = serializers.BooleanField()
    suspended_at = serializers.DateTimeField(allow_null=True)
    reason = serializers.CharField(allow_null=True)


def _state(account: Account) -> dict[str, Any]:
    row = suspension_of(account)
    return {"suspended": row is not None, "suspended_at": row and row.suspended_at, "reason": row and row.reason}


class AccountSuspension(KeyView):
    scopes = {"GET": Scope.ACCOUNTS_READ, "PUT": Scope.SUBSCRIPTIONS_WRITE, "DELETE": Scope.SUBSCRIPTIONS_WRITE}

    @reads("get_suspension", SuspensionSerializer)
    def get(self, account_id: str) -> dict[str, Any]:
        """Whether the account is suspended, since when and why."""
        return _state(self.account(account_id))

    @writes("suspend", NewSuspensionSerializer, SuspensionSerializer)
    def put(self, account_id: str, reason: str) -> dict[str, Any]:
        """Every entitlement is refused from now, with the reason `suspended`. Billing goes on as usual."""
        account = self.account(account_id)
        suspensions.suspend(account_id=account.pk, reason=reason, actor=self.actor, now=clock.now())
        return _state(account)

    @writes("resume_access", None, SuspensionSerializer)
    def delete(self, account_id: str) -> dict[str, Any]:
        """Lifts the suspension. For an account that is not suspended it changes nothing."""
        account = self.account(account_id)
        suspensions.lift(account_id=account.pk, actor=self.actor, now=clock.now())
        return _state(account)
