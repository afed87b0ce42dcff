"""Grouped sums, as every money figure asks for them."""

from typing import Any

from django.db.models import BigIntegerField, QuerySet, Sum
from django.db.models.functions import Cast, Coalesce


def total(amount: Any, **options: Any) -> Coalesce:
    return Coalesce(Cast(Sum(amount, **options), BigIntegerField()), 0, output_field=BigIntegerField())


def grouped(rows: QuerySet[Any], by: list[Any], *amounts: Any) -> list[tuple[Any, ...]]:
    """A tuple for each group: its keys, then each amount. A field's name or an expression is summed."""
    sums = {
        f"sum_{index}": amount if getattr(amount, "contains_aggregate", False) else total(amount)
        for index, amount in enumerate(amounts)
    }
    return list(rows.order_by().values_list(*by).annotate(**sums))
