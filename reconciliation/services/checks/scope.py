"""Which accounts and months the daily checks look at."""

from datetime import timedelta

from django.db.models import QuerySet

from billing.models import Account
from billing.selectors.accounts import with_terms
from core.periods import Period
from invoices.models import Correction
from invoices.selectors.corrections import STANDING
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy
from reconciliation.services.findings import Context

MONTHS = 13
# How long the work that follows a change may take before its absence counts.
WORK_GRACE = timedelta(hours=2)
# Stripe holds a draft for up to 72 hours.
INVOICE_GRACE = timedelta(days=4)
# The states in which a correction has dealt with a difference, or will, or a person has decided that it should not.
CORRECTING = (*STANDING, Correction.State.REJECTED)


def accounts(context: Context) -> QuerySet[Account]:
    return with_terms(Account.objects.filter(merchant=context.merchant).prefetch_related("subscriptions"))


def first_month(context: Context) -> Period:
    """A year back, or as far as the oldest open discrepancy, so that it can still close."""
    days = [row.day for row in context.unresolved(Area.USAGE) if row.day and row.state == Discrepancy.State.OPEN]
    return min([context.merchant.period_at(context.now).shift(1 - MONTHS), *map(Period.of, days)])


def reaches(first: Period, row: Discrepancy) -> bool:
    return row.day is None or row.day >= first.first_day
