from typing import Any

from rest_framework import serializers

from billing.api.inputs import Input, Month, check_chargeable, minor_units
from billing.api.operations import reads, writes
from billing.api.views import KeyView
from billing.models import Account, Scope
from core import clock
from invoices.selectors import commitments
from invoices.services.commitments import set_minimum


class NewMinimumSerializer(Input):
    amount_minor = minor_units(0, help_text="The least that a month's usage costs. 0 ends the commitment.")
    starts = Month(required=False, help_text="This month by default.")
    last_period = Month(required=False, help_text="By default it has no end.")


class MinimumSerializer(serializers.Serializer):
    amount_minor = serializers.IntegerField()
    currency = serializers.CharField()
    starts = Month()
    last_period = Month(allow_null=True)


class CommitmentSerializer(serializers.Serializer):
    current = MinimumSerializer(allow_null=True, help_text="This month's.")
    coming = MinimumSerializer(many=True, help_text="Changes that start in later months.")
    true_up_minor = serializers.IntegerField(help_text="What this month's usage so far falls short by.")


def _state(account: Account) -> dict[str, Any]:
    month = account.merchant.period_at(clock.now())
    true_up = commitments.true_up_of(account, month)
    return {
        "current": commitments.commitment_in(account, month),
        "coming": commitments.coming_changes(account, month),
        "true_up_minor": true_up.amount_minor if true_up else 0,
    }


class AccountCommitment(KeyView):
    scopes = {"GET": Scope.ACCOUNTS_READ, "PUT": Scope.SUBSCRIPTIONS_WRITE}

    @reads("get_commitment", CommitmentSerializer)
    def get(self, account_id: str) -> dict[str, Any]:
        """The account's monthly minimum, and how far this month is from it."""
        return _state(self.account(account_id))

    @writes("set_commitment", NewMinimumSerializer, CommitmentSerializer)
    def put(self, account_id: str, **terms: Any) -> dict[str, Any]:
        """It replaces whatever was agreed from its first month on. A month below it gets a true-up line."""
        account = self.account(account_id)
        row = set_minimum(account_id=account.pk, actor=self.actor, now=clock.now(), **terms)
        check_chargeable(row.amount_minor, row.currency)
        return _state(account)
