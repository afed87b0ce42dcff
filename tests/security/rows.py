"""A row of any model, from its fields alone, so that a new model joins the tests without anybody's help."""

import uuid
from decimal import Decimal
from itertools import count

from django.contrib import admin
from django.contrib.auth.models import Group, User
from django.db import models
from django_q.models import Schedule
from djstripe.models import WebhookEventTrigger

from billing.models import WebhookReceipt
from core import clock
from core.admin.access import is_owned
from core.models import Merchant, PeriodField

MARK = "Zzyzx"
# Values that a model's constraints insist on, by its label.
VALUES = {"invoices.correction": {"amount_minor": 0}}
_numbers = count(1)


def paged_models():
    return [model for model in admin.site._registry if model._meta.concrete_model._meta.managed]


def row_of(model, merchant):
    """The merchant's latest row, or a new one whose every text holds ``MARK``."""
    if model is Merchant:
        return merchant
    if is_owned(model):
        return model._default_manager.filter(merchant=merchant).order_by("pk").last() or _new(model, merchant)
    name = f"{MARK}{next(_numbers)}"
    if model is User:
        user = User.objects.create_user(name, is_staff=True)
        user.memberships.create(merchant=merchant, role="viewer")
        return user
    if model is WebhookEventTrigger:
        trigger = model.objects.create(remote_ip="127.0.0.1", headers={}, body=f'{{"type": "{name}"}}', valid=True)
        WebhookReceipt.objects.create(merchant=merchant, trigger_pk=trigger.pk)
        return trigger
    assert model in (Group, Schedule), f"{model._meta.label} has no merchant: say in row_of how to make a row of it."
    return model.objects.create(name=name)


def _new(model, merchant):
    needed = [
        field
        for field in model._meta.concrete_fields
        if not (
            field.auto_created or field.has_default() or field.null or (field.blank and field.empty_strings_allowed)
        )
    ]
    values = {field.name: _value(field, merchant) for field in needed}
    return model._default_manager.create(**values | VALUES.get(model._meta.concrete_model._meta.label_lower, {}))


def _value(field, merchant):
    if field.is_relation:
        return row_of(field.related_model, merchant)
    if field.choices:
        return field.choices[0][0]
    if field.name.endswith("currency"):
        return "USD"
    by_kind = {
        PeriodField: "2026-01",
        models.DateTimeField: clock.now(),
        models.DateField: clock.now().date(),
        models.UUIDField: uuid.uuid4(),
        models.JSONField: {},
        models.BooleanField: False,
        models.IntegerField: 1,
        models.DecimalField: Decimal(1),
    }
    text = f"{MARK}{next(_numbers)}"[: field.max_length]
    return next((value for kind, value in by_kind.items() if isinstance(field, kind)), text)
