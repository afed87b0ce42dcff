"""Which tables the archive holds.

Every ``Permanent`` model of an included app is archived, so a new table needs no line here, and another app joins with
``tables.include_apps("name")`` in its ``ready()``. A model with ``pdf_name`` and ``pdf_sha256`` has its PDFs archived.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from django.apps import apps
from django.db import models
from django.db.models import F, QuerySet, Value
from django.db.models.functions import TruncMonth

from billing.models import Account
from core.models import Merchant, PeriodField, Permanent
from core.periods import Period

REFERENCE = "reference"
_SECRET = re.compile(r"token|secret|password")


@dataclass(frozen=True)
class Table:
    model: Any
    month: str | None  # the path of the period or time by which rows are filed; without one they go in REFERENCE
    omit: Collection[str] = ()

    @property
    def name(self) -> str:
        return self.model._meta.db_table

    @property
    def only_grows(self) -> bool:
        return getattr(self.model, "changeable", None) == frozenset()

    @property
    def field_names(self) -> list[str]:
        fields = self.model._meta.concrete_fields
        kept = (field for field in fields if field.name not in self.omit and not _SECRET.search(field.name))
        return [field.attname for field in kept if not isinstance(field, models.BinaryField)]

    @property
    def has_pdfs(self) -> bool:
        return {"pdf_name", "pdf_sha256"} <= set(self.field_names)

    def rows(self, merchant: Merchant) -> QuerySet[Any]:
        """Each with ``filed``, which ``folder_of`` turns into its folder."""
        filed: Any = Value(REFERENCE)
        if self.month:
            filed = TruncMonth(self.month, tzinfo=merchant.zone) if self.month.endswith("at") else F(self.month)
        return self.model._default_manager.filter(merchant=merchant).annotate(filed=filed).order_by()

    def values(self, rows: QuerySet[Any]) -> QuerySet[Any, dict[str, Any]]:
        """With the account's public id, so that a row can be read without looking its key up."""
        has_account = any(f.name == "account" and f.related_model is Account for f in self.model._meta.fields)
        return rows.values("filed", *self.field_names, **({"account_code": F("account__code")} if has_account else {}))


def folder_of(filed: Any) -> str:
    return REFERENCE if filed is None else str(filed if isinstance(filed, str) else Period.of(filed))


_apps: list[str] = []
_special: dict[Any, Table | None] = {}


def include_apps(*labels: str) -> None:
    _apps.extend(labels)


def include(model: type[models.Model], *, month: str | None, omit: Collection[str] = ()) -> None:
    """For a table that is not ``Permanent``, or is not filed by its own period or first time."""
    _special[model] = Table(model, month, omit)


def leave_out(*unwanted: type[models.Model]) -> None:
    _special.update(dict.fromkeys(unwanted))


def archived() -> list[Table]:
    found = (model for label in _apps for model in apps.get_app_config(label).get_models())
    usual = {model: Table(model, _usual_month(model)) for model in found if issubclass(model, Permanent)}
    return [table for table in (usual | _special).values() if table]


def _usual_month(model: type[models.Model]) -> str | None:
    fields = [field for field in model._meta.fields if not field.null]
    periods = [field.name for field in fields if isinstance(field, PeriodField) and field.name in ("period", "posted")]
    times = [field.name for field in fields if isinstance(field, models.DateTimeField) and field.name.endswith("at")]
    return next(iter([*periods, *times]), None)
