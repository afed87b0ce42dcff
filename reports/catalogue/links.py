"""The selections, in the back office's lists, that hold the rows behind a money figure."""

from typing import Any

from core.periods import Period
from invoices.models import Movement
from reports.framework import Asked

Kind = Movement.Kind
_KINDS = {
    "billed": (Kind.INVOICED, Kind.VOIDED),
    "collected": (Kind.COLLECTED,),
    "credited": (Kind.CREDITED, Kind.BALANCE),
    "written_off": (Kind.WRITTEN_OFF,),
}


def ledger(figure: str, period: Period, currency: str) -> dict[str, Any]:
    if figure in _KINDS:
        return {"posted": period, "currency": currency, "kind__in": ",".join(_KINDS[figure])}
    return {"posted__lt" if figure == "opening" else "posted__lte": period, "currency": currency}


def months(asked: Asked, name: str) -> dict[str, Any]:
    return {f"{name}__gte": asked.first, f"{name}__lte": asked.last}


def during(asked: Asked, period: Period, name: str) -> dict[str, Any]:
    zone = asked.merchant.zone
    return {f"{name}__gte": period.starts_at(zone).isoformat(), f"{name}__lt": period.ends_at(zone).isoformat()}
