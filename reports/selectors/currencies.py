"""The currencies in use. Every report asks, so the answer never takes a read of the whole history."""

from collections import Counter
from typing import Any

from django.db.models import QuerySet

from billing.models import Plan
from core.models import Merchant
from invoices.models import Invoice, Payment

RECENT = 1000  # the latest rows, which decide what is commonest


def billing_currencies(merchant: Merchant) -> list[str]:
    """The currencies that have been invoiced, the commonest first. Before the first invoice, those of the plans."""
    invoices = Invoice.objects.filter(merchant=merchant)
    codes = _distinct(invoices, "currency")
    if len(codes) == 1:
        return codes
    rows: QuerySet[Any] = invoices.order_by("-issued_at")[:RECENT] if codes else Plan.objects.filter(merchant=merchant)
    counts = Counter(rows.values_list("currency", flat=True))
    return sorted(codes or counts, key=lambda code: (-counts[code], code))


def settlement_currencies(merchant: Merchant) -> list[str]:
    """The commonest first. Money that came outside Stripe stays in its invoice's currency."""
    payments = Payment.objects.filter(merchant=merchant)
    paid = payments.filter(status=Payment.Status.SUCCEEDED)
    codes = {*_distinct(payments, "settlement_currency"), *_distinct(paid.filter(is_outside_stripe=True), "currency")}
    if len(codes) < 2:
        return list(codes) or billing_currencies(merchant)
    recent = paid.order_by("-attempted_at").values_list("settlement_currency", "currency")[:RECENT]
    counts = Counter(settled_in or currency for settled_in, currency in recent)
    return sorted(codes, key=lambda code: (-counts[code], code))


def _distinct(rows: QuerySet[Any], name: str) -> list[str]:
    """One step down an index for each value, where ``DISTINCT`` would walk all of it."""
    found = [""]
    while value := rows.filter(**{f"{name}__gt": found[-1]}).order_by(name).values_list(name, flat=True).first():
        found.append(value)
    return found[1:]
