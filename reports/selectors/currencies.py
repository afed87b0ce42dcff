from django.db.models import Count

from billing.models import Plan
from core.models import Merchant
from invoices.models import Invoice


def billing_currencies(merchant: Merchant) -> list[str]:
    """The currencies that have been invoiced, the commonest first. Before the first invoice, those of the plans."""
    for model in (Invoice, Plan):
        counted = model.objects.filter(merchant=merchant).values("currency").annotate(rows=Count("*"))
        if found := list(counted.order_by("-rows", "currency").values_list("currency", flat=True)):
            return found
    return []
