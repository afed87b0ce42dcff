"""The daily readings behind the usage chart."""

from datetime import datetime, timedelta

from core import work
from core.models import Merchant
from metering.models import UsageTotal
from portal.models import Reading


@work.job("portal.read_totals", "Note each total of events for the portal's chart", every=timedelta(days=1))
def read_totals(*, merchant_id: int, now: datetime) -> None:
    period = Merchant.objects.only("time_zone").get(pk=merchant_id).period_at(now)
    Reading.objects.filter(merchant_id=merchant_id, total__period__lt=period).delete()
    totals = UsageTotal.objects.filter(merchant_id=merchant_id, period=period, feed=UsageTotal.Feed.EVENTS)
    Reading.objects.bulk_create(
        (
            Reading(merchant_id=merchant_id, total_id=pk, quantity=quantity, at=now)
            for pk, quantity in totals.values_list("pk", "quantity")
        ),
        batch_size=1000,
    )
