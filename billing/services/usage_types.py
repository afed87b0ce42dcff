"""Usage types. A code never changes, because files and programs send it."""

from datetime import datetime

from django.db import transaction

from billing.models import UsageType
from core import audit
from core.errors import BadField, check_fields
from core.models import Merchant


@transaction.atomic
def create_usage_type(*, merchant: Merchant, code: str, name: str, actor: str, now: datetime) -> UsageType:
    usage_type = UsageType(merchant=merchant, code=code, name=name)
    check_fields(usage_type)
    if twin := UsageType.objects.filter(merchant=merchant, code__iexact=code).first():
        raise BadField("code", f"usage type {twin} exists already")
    usage_type.save()
    audit.record("usage_type.created", f"Created usage type {code}", target=usage_type, actor=actor, now=now)
    return usage_type


@transaction.atomic
def rename_usage_type(*, usage_type_id: int, name: str, actor: str, now: datetime) -> None:
    usage_type = UsageType.objects.select_for_update(no_key=True).get(pk=usage_type_id)
    before, after = audit.apply_changes(usage_type, {"name": name})
    if after:
        check_fields(usage_type)
        usage_type.save(update_fields=["name"])
        summary = f"Renamed usage type {usage_type}"
        audit.record("usage_type.changed", summary, target=usage_type, actor=actor, now=now, before=before, after=after)
