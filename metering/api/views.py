from rest_framework.request import Request
from rest_framework.response import Response

from billing.api import idempotency
from billing.api.bodies import read_json
from billing.api.views import KeyView
from billing.models import Account, Scope, UsageType
from billing.selectors.accounts import currency_of, plan_of
from core import clock
from core.errors import BadField
from metering.api import fields, schema
from metering.api.batches import Batch
from metering.selectors import month_usage
from metering.services.events import Event, record_events
from metering.services.totals import Report, record_totals


class Totals(KeyView):
    scopes = {"POST": Scope.USAGE_WRITE}

    @schema.totals
    @idempotency.honoured()
    def post(self, request: Request) -> Response:
        """Send one total or a list of up to 1,000. The same value again changes nothing, a new value replaces the
        old, and one whose `as_of` is older than the stored one is ignored.
        """
        batch = Batch(read_json(request), self.merchant)
        readers = {
            "account_id": batch.account,
            "period": fields.period,
            "usage_type": batch.usage_type,
            "quantity": fields.quantity,
            "as_of": fields.moment,
        }
        rows = batch.read(readers, optional={"as_of"})
        accounts = Account.objects.in_bulk({row[0] for row in rows})
        types = UsageType.objects.in_bulk({row[2] for row in rows})
        reports = [Report(accounts[account], period, types[kind], *rest) for account, period, kind, *rest in rows]
        outcomes = batch.store(
            lambda: record_totals(merchant=self.merchant, reports=reports, source=self.actor, now=clock.now())
        )
        results = [
            {"key": f"{report.account.code}:{report.period}:{report.usage_type}", "outcome": outcome}
            for report, outcome in zip(reports, outcomes, strict=True)
        ]
        return Response({"results": results})


class Events(KeyView):
    scopes = {"POST": Scope.USAGE_WRITE}

    @schema.events
    @idempotency.honoured()
    def post(self, request: Request) -> Response:
        """Send one event or a list of up to 1,000. Each adds to the total of the month that its timestamp falls in,
        in the merchant's time zone. An id counts once, for ever, so resend whenever you are unsure.
        """
        batch = Batch(read_json(request), self.merchant)
        readers = {
            "id": fields.identifier,
            "account_id": batch.account,
            "usage_type": batch.usage_type,
            "quantity": fields.quantity,
            "timestamp": fields.moment,
        }
        events = list(map(Event._make, batch.read(readers)))
        accepted = batch.store(lambda: record_events(merchant=self.merchant, events=events, now=clock.now()))
        return Response({"accepted": accepted, "duplicates": len(events) - accepted})


class AccountUsage(KeyView):
    scopes = {"GET": Scope.USAGE_READ}

    @schema.account_usage
    def get(self, request: Request, account_id: str) -> Response:
        """Lists every type that the month's plan prices, used or not, and then any other that was reported. It
        includes every write that has been acknowledged. Monthly fees and one-off charges are not included.
        """
        account = self.account(account_id)
        try:
            period = fields.period(request.query_params.get("period") or self.merchant.period_at(clock.now()))
        except ValueError as error:
            raise BadField("period", str(error)) from None
        plan = plan_of(account, period)
        usage = [
            {
                "usage_type": row.usage_type.code,
                "quantity": row.quantity,
                "amount_minor": row.amount_minor,
                "priced": row.price is not None,
            }
            for row in month_usage(account, period)
        ]
        currency = plan.currency if plan else currency_of(account)
        return Response({"account_id": account.code, "period": period, "currency": currency, "usage": usage})
