from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from billing.api.errors import ApiError
from billing.api.inputs import AccountPageQuery, Input, Month, check_chargeable, minor_units
from billing.api.operations import found, lists, named, reads, writes
from billing.api.views import KeyView
from billing.models import Account, Charge, Scope
from billing.models.charges import MADE_UP_REFERENCE
from billing.selectors.accounts import is_ours
from billing.services import charges
from core import clock, money
from core.errors import BadField


class ChargeQuery(AccountPageQuery):
    period = Month(required=False)


class NewChargeSerializer(Input):
    account_id = serializers.CharField()
    period = Month(help_text="The month of service.")
    description = serializers.CharField(max_length=500)
    amount_minor = minor_units(-money.MAX_MINOR, help_text="In the account's currency. It may be negative.")
    reference = serializers.CharField(max_length=200, help_text="Unique within the account, so a repeat is harmless.")


class ChargeSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    account_id = serializers.CharField(source="account.code")
    kind = serializers.ChoiceField(Charge.Kind.choices)
    status = serializers.SerializerMethodField()
    period = Month()
    description = serializers.CharField()
    amount_minor = serializers.IntegerField()
    currency = serializers.CharField()
    reference = serializers.CharField()
    created_at = serializers.DateTimeField()

    @extend_schema_field(serializers.ChoiceField(["waiting", "invoiced", "withdrawn", "not_billed"]))
    def get_status(self, charge: Charge) -> str:
        if charge.withdrawn_at:
            return "withdrawn"
        if charge.item_id:
            return "invoiced"
        return "waiting" if is_ours(charge.account, charge.period) else "not_billed"


def _charges() -> QuerySet[Charge]:
    return Charge.objects.select_related("account").prefetch_related("account__biller_terms")


class Charges(KeyView):
    scopes = {"GET": Scope.CHARGES_READ, "POST": Scope.CHARGES_WRITE}

    @lists("list_charges", ChargeSerializer, ChargeQuery)
    def get(self) -> QuerySet[Charge]:
        """One-off charges, newest first. One for a month that we do not bill is kept as `not_billed`."""
        return _charges()

    @writes("create_charge", NewChargeSerializer, ChargeSerializer, status=201)
    def post(self, account_id: str, **content: Any) -> Charge:
        """The charge goes on the invoice that closes its month, or on the next if that one has been issued."""
        account = named(self, Account.objects.all(), "account_id", code=account_id)
        if content["reference"].startswith(MADE_UP_REFERENCE):
            raise BadField("reference", f"those that begin with {MADE_UP_REFERENCE} are Meterbook's own")
        try:
            charge, _ = charges.add_charge(account_id=account.pk, actor=self.actor, now=clock.now(), **content)
        except BadField as error:
            if error.field == "reference":
                raise ApiError(409, str(error)) from error
            raise
        check_chargeable(charge.amount_minor, charge.currency)
        return charge


class OneCharge(KeyView):
    scopes = {"GET": Scope.CHARGES_READ, "DELETE": Scope.CHARGES_WRITE}

    @reads("get_charge", ChargeSerializer)
    def get(self, charge_id: int) -> Charge:
        """One charge."""
        return found(self, _charges(), pk=charge_id)

    @writes("withdraw_charge", None, ChargeSerializer)
    def delete(self, charge_id: int) -> Charge:
        """Withdraws a charge that has not reached an invoice. Its record stays."""
        charges.withdraw_charge(
            charge_id=found(self, Charge.objects.all(), pk=charge_id).pk, actor=self.actor, now=clock.now()
        )
        return _charges().get(pk=charge_id)
