"""Reading a body or a query string with a serializer, which also describes it in the schema."""

from collections.abc import Iterator, Mapping
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from billing.api.errors import ApiError, FieldProblem
from core import money
from core.periods import Period

MAX_PROBLEMS = 50
PAGE_SIZE, MAX_PAGE_SIZE = 100, 500


class Input(serializers.Serializer):
    """It refuses a field that it does not know, so that a misspelt one cannot go unnoticed."""

    def to_internal_value(self, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise serializers.ValidationError({"non_field_errors": ["Must be a JSON object."]})
        if unknown := [name[:100] for name in data if name not in self.fields][:MAX_PROBLEMS]:
            cause = f"Is not one of the fields: {', '.join(self.fields)}."
            raise serializers.ValidationError({name: [cause] for name in unknown})
        return super().to_internal_value(data)


@extend_schema_field({"type": "string", "pattern": "^(19[7-9][0-9]|2[01][0-9]{2})-(0[1-9]|1[0-2])$"})
class Month(serializers.Field):
    def to_internal_value(self, data: Any) -> Period:
        try:
            if (month := Period(data)).year < 2200:
                return month
        except (TypeError, ValueError):
            pass
        raise serializers.ValidationError("Must be a month from 1970 to 2199 written as YYYY-MM, such as 2026-01.")

    def to_representation(self, value: Period) -> str:
        return value


def minor_units(lowest: int = 1, **options: Any) -> serializers.IntegerField:
    return serializers.IntegerField(min_value=lowest, max_value=money.MAX_MINOR, **options)


def check_chargeable(amount_minor: int, currency: str) -> None:
    """Some currencies have no smallest unit in use, and Stripe refuses an amount that needs one."""
    money.to_minor(money.to_major(amount_minor, currency), currency)


class PageQuery(Input):
    limit = serializers.IntegerField(min_value=1, max_value=MAX_PAGE_SIZE, default=PAGE_SIZE)
    cursor = serializers.RegexField("^[0-9]{1,18}$", required=False, help_text="The last page's `next_cursor`.")


class AccountPageQuery(PageQuery):
    account_id = serializers.CharField(source="account__code", required=False)


def parse(shape: type[Input], data: Any) -> dict[str, Any]:
    if not isinstance(data, Mapping):
        raise ApiError(400, "The body must be one JSON object.")
    reader = shape(data=data)
    if not reader.is_valid():
        problems = list(_problems(reader.errors, ()))[:MAX_PROBLEMS]
        raise ApiError(400, f"{problems[0].field}: {problems[0].message}", problems)
    return dict(reader.validated_data)


def _problems(errors: Any, path: tuple[str, ...]) -> Iterator[FieldProblem]:
    """A nested field is named by its path: ``prices.0.per``."""
    if isinstance(errors, str):
        yield FieldProblem(None, ".".join(path), str(errors))
        return
    for name, inner in errors.items() if isinstance(errors, Mapping) else enumerate(errors):
        is_step = name != "non_field_errors" and not isinstance(inner, str)
        yield from _problems(inner, (*path, str(name)) if is_step else path)
