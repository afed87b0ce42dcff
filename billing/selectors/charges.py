"""Charges that have yet to reach an invoice."""

from django.db.models import OuterRef, Q, QuerySet

from billing.models import Biller, Charge
from billing.selectors.accounts import biller_column


def waiting_charges() -> QuerySet[Charge]:
    """Those for months of ours. A charge for any other month is kept and never billed."""
    unplaced: QuerySet[Charge] = Charge.objects.filter(item=None, withdrawn_at=None)
    return unplaced.alias(biller=biller_column("account", OuterRef("period"))).filter(Q(biller=Biller.METERBOOK))
