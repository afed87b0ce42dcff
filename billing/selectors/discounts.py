"""Which coupon an account has."""

from datetime import datetime

from billing.models import Account, Discount


def discount_at(account: Account, moment: datetime) -> Discount | None:
    """The one that comes off an invoice drafted at this moment. One that Stripe has yet to hear of counts."""
    given = account.discounts.filter(created_at__lte=moment).select_related("coupon", "code", "subscription").last()
    if given is None or (given.removed_at and given.removed_at <= moment):
        return None
    held_by = given.subscription
    if held_by and held_by.status == "incomplete_expired":
        return given  # nothing was ever paid on that subscription, so the next one gets it
    has_lapsed = (given.ends_at and given.ends_at <= moment) or (held_by and (held_by.ended_at or moment) < moment)
    return None if has_lapsed else given
