"""What an operator may see. Every list, page, count and choice in the back office passes through here."""

from typing import Any, TypeVar

from django.db.models import Model, QuerySet
from django.http import HttpRequest

from core.models import Merchant

Row = TypeVar("Row", bound=Model)


def merchants_for(request: HttpRequest) -> list[Merchant]:
    """The merchants that this operator works for, the default one first."""
    cache = vars(request)
    if "_merchants" not in cache:
        cache["_merchants"] = list(Merchant.objects.defer("logo", "invoice_template").order_by("-is_default", "name"))
    return cache["_merchants"]


def request_of(user: Any, merchant: Merchant) -> HttpRequest:
    """For work done on a user's behalf with no browser: it sees what they would, of one merchant."""
    request = HttpRequest()
    vars(request).update(user=user, _merchants=[merchant])
    return request


def has_several_merchants(request: HttpRequest) -> bool:
    return len(merchants_for(request)) > 1


def is_owned(model: type[Model]) -> bool:
    return any(field.name == "merchant" for field in model._meta.fields)


def visible(request: HttpRequest, rows: type[Row] | QuerySet[Row]) -> QuerySet[Row]:
    """The rows of this operator's merchants. Rows that belong to no merchant, such as users, are left as they are."""
    queryset: QuerySet[Any] = rows if isinstance(rows, QuerySet) else rows._default_manager.all()
    keys = [merchant.pk for merchant in merchants_for(request)]
    if queryset.model is Merchant:
        return queryset.filter(pk__in=keys)
    return queryset.filter(merchant__in=keys) if is_owned(queryset.model) else queryset


def may(request: HttpRequest, permission: str) -> bool:
    """``permission`` is Django's ``app.codename``, or empty for what every operator may do."""
    return not permission or request.user.has_perm(permission)


def permission_to(verb: str, model: type[Model]) -> str:
    return f"{model._meta.app_label}.{verb}_{model._meta.model_name}"


def may_view(request: HttpRequest, model: type[Model]) -> bool:
    return may(request, permission_to("view", model)) or may(request, permission_to("change", model))
