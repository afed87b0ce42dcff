from typing import Any

from rest_framework import serializers

from billing.api.inputs import Input, Month, minor_units
from billing.api.operations import reads, writes
from billing.api.views import KeyView
from billing.models import Checkout, Scope
from core import clock
from invoices.api.credits import LAST_PERIOD_HELP, CreditSerializer
from invoices.api.payments import MOVES_MONEY, NewPaymentSerializer, request_of
from invoices.models import BalanceEntry
from invoices.selectors.credits import credits_of
from invoices.services import prepayments
from metering.api.entitlements_schema import OverageLinkSerializer


class NewPrepaymentSerializer(NewPaymentSerializer):
    invoice_id = None  # type: ignore[assignment]
    last_period = Month(required=False, help_text=LAST_PERIOD_HELP)


class CreditCheckoutSerializer(Input):
    amount_minor = minor_units()
    last_period = Month(required=False, help_text=LAST_PERIOD_HELP)
    return_url = serializers.URLField(required=False, help_text="Where the customer goes afterwards.")


class DrawdownSerializer(serializers.Serializer):
    id = serializers.UUIDField(source="entry.uuid")
    is_prepaid = serializers.SerializerMethodField(help_text="False for goodwill and promotional credit.")
    currency = serializers.CharField(source="entry.currency")
    last_period = Month(source="entry.last_period", allow_null=True)
    amount_minor = serializers.IntegerField()
    used_minor = serializers.IntegerField()
    expired_minor = serializers.IntegerField()
    left_minor = serializers.IntegerField()

    def get_is_prepaid(self, credit: Any) -> bool:
        return credit.entry.kind == BalanceEntry.Kind.PREPAID


class DrawdownListSerializer(serializers.Serializer):
    credits = DrawdownSerializer(many=True)


class PrepaidCredit(KeyView):
    scopes = {"GET": Scope.INVOICES_READ, "POST": Scope.PAYMENTS_WRITE}

    @reads("get_prepaid_credit", DrawdownListSerializer)
    def get(self, account_id: str) -> dict[str, Any]:
        """Each credit that the account has bought or been given, oldest first, with what is left of it."""
        return {"credits": credits_of(self.account(account_id))}

    @writes("record_prepayment", NewPrepaymentSerializer, CreditSerializer, **MOVES_MONEY)
    def post(self, account_id: str, **content: Any) -> BalanceEntry:
        """Records a wire or cheque that was paid in advance, and gives as much credit."""
        return prepayments.record_prepayment(account_id=self.account(account_id).pk, **content, **request_of(self))


class CreditCheckout(KeyView):
    scopes = {"POST": Scope.PAYMENTS_WRITE}

    @writes("create_credit_checkout", CreditCheckoutSerializer, OverageLinkSerializer, status=201, calls_out=True)
    def post(self, account_id: str, **content: Any) -> Checkout:
        """Makes a Stripe Checkout link, good for 23 hours, at which the customer buys credit by card."""
        account = self.account(account_id)
        return prepayments.open_checkout(account=account, actor=self.actor, now=clock.now(), **content)
