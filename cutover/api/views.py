"""Who bills a month, for the legacy biller to ask before it issues an invoice."""

from django.http import HttpResponse
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from billing.api.errors import ApiError
from billing.api.schema import KEY_FAILURES, failure
from billing.api.views import KeyView
from billing.models import Biller, Scope
from billing.selectors.accounts import biller_of
from core.errors import BadField
from core.periods import Period
from cutover.selectors.cohorts import who_bills
from cutover.selectors.exports import billers_csv
from metering.api import fields

PERIOD = OpenApiParameter("period", str, required=True, description="The month of service, as YYYY-MM.")
FAILURES = {400: failure("The period is missing or is no month.", ApiError(400, "period: is required")), **KEY_FAILURES}


class AccountBillerSerializer(serializers.Serializer):
    account_id = serializers.CharField()
    period = serializers.CharField()
    biller = serializers.ChoiceField(Biller.values)


class BillersSerializer(serializers.Serializer):
    results = AccountBillerSerializer(many=True)


def _period(request: Request) -> Period:
    """It has no default: a biller that bills in arrears would be told about the wrong month."""
    try:
        return fields.period(request.query_params.get("period", ""))
    except ValueError as error:
        raise BadField("period", str(error)) from None


class AccountBiller(KeyView):
    scopes = {"GET": Scope.BILLERS_READ}

    @extend_schema(
        operation_id="get_account_biller",
        summary="Who bills an account's month",
        tags=["Billers"],
        parameters=[PERIOD],
        responses={
            200: AccountBillerSerializer,
            404: failure("No such account.", ApiError(404, "There is no account '1001'.")),
            **FAILURES,
        },
    )
    def get(self, request: Request, account_id: str) -> Response:
        """That biller bills the month's fee, usage and charges. A move never changes a month that has begun."""
        account, period = self.account(account_id), _period(request)
        return Response({"account_id": account.code, "period": period, "biller": biller_of(account, period)})


class Billers(KeyView):
    scopes = {"GET": Scope.BILLERS_READ}

    @extend_schema(
        operation_id="list_billers",
        summary="Who bills each account in a month",
        tags=["Billers"],
        parameters=[PERIOD],
        responses={200: BillersSerializer, **FAILURES},
    )
    def get(self, request: Request) -> Response:
        """Every account of the merchant, in one reply."""
        period = _period(request)
        rows = who_bills(self.merchant, period)
        return Response({"results": [{"account_id": code, "period": period, "biller": who} for code, who in rows]})


class BillersCsv(KeyView):
    scopes = {"GET": Scope.BILLERS_READ}

    @extend_schema(
        operation_id="list_billers_csv",
        summary="Who bills each account in a month, as CSV",
        tags=["Billers"],
        parameters=[PERIOD],
        responses={(200, "text/csv"): str, **FAILURES},
    )
    def get(self, request: Request) -> HttpResponse:
        """The columns are `account_id`, `period` and `biller`."""
        return HttpResponse(billers_csv(self.merchant, _period(request)), content_type="text/csv; charset=utf-8")
