"""Where Stripe's billing cycles lie against our months.

Stripe repeats a UTC day and time. Local midnight will not do for an anchor: east of Greenwich it is the last day of
the month before, so one on 28 February would come back on 28 March, and in the west daylight saving moves it. We anchor
on the 1st in UTC, no earlier than the latest local midnight of the year. A cycle then ends with our month or up to a
few hours after it, and never before.
"""

from datetime import UTC, datetime, timedelta, tzinfo

from core.periods import Period


def anchor_offset(zone: tzinfo, period: Period) -> timedelta:
    """The UTC time of day at which a subscription that starts in this period renews."""
    midnights = (month.starts_at(zone) - month.starts_at(UTC) for month in period.through(period.shift(11)))
    return max(timedelta(0), *midnights)


def cycle_start(period: Period, offset: timedelta) -> datetime:
    return period.starts_at(UTC) + offset
