"""The one family of errors that is shown to people."""

from typing import Any

from django.core.exceptions import NON_FIELD_ERRORS, ValidationError


class Refusal(Exception):
    """Something a person asked for cannot be done. The message says why, in their words.

    The admin shows it as a message, commands print it and exit non-zero, and the API answers 4xx.
    """


class BadField(Refusal):
    """A refusal that a form, a file or the API can pin on one field."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(cause if field == NON_FIELD_ERRORS else f"{field}: {cause}")
        self.field, self.cause = field, cause


def check_fields(row: Any) -> None:
    """Run a model's field validators and uniqueness checks, and refuse with the first that fails."""
    relations = [field.name for field in row._meta.fields if field.is_relation]
    try:
        row.full_clean(exclude=relations, validate_constraints=False)
    except ValidationError as error:
        field, causes = next(iter(error.message_dict.items()))
        raise BadField(field, " ".join(causes)) from error
