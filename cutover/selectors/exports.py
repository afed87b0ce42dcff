"""The dual run and the billers as CSV."""

from collections.abc import Iterable

from django.db.models import QuerySet

from core.models import Merchant
from core.periods import Period
from core.tables import Amount, to_csv
from cutover.models import Comparison
from cutover.selectors.cohorts import who_bills

# The account's id, the month, its currency, the legacy biller's total, Stripe's, and the cause of any drift.
DriftRow = tuple[str, Period, str, int, int, str]


def drift_csv(rows: Iterable[DriftRow]) -> str:
    return to_csv(
        ["account_id", "period", "legacy", "stripe", "drift", "cause"],
        (
            [code, period, *(Amount(minor, currency) for minor in (legacy, stripe, stripe - legacy)), cause]
            for code, period, currency, legacy, stripe, cause in rows
        ),
    )


def comparisons_csv(comparisons: QuerySet[Comparison]) -> str:
    fields = ("account__code", "period", "currency", "legacy_minor", "stripe_minor", "cause")
    return drift_csv(comparisons.order_by("account__code", "period").values_list(*fields))


def billers_csv(merchant: Merchant, period: Period) -> str:
    rows = ((code, period, biller) for code, biller in who_bills(merchant, period))
    return to_csv(["account_id", "period", "biller"], rows)
