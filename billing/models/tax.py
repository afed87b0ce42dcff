import typing
from typing import Any

import stripe
from babel import Locale
from django.core.exceptions import ValidationError
from django.db import models

from core.models import MerchantOwned

MAX_TAX_IDS = 5
COUNTRIES = {
    code: name
    for code, name in Locale("en").territories.items()
    if code.isalpha() and code not in ("EU", "EZ", "QO", "UN", "XA", "XB", "ZZ")
}
# The SDK types the field as its known values, or any other text.
TAX_ID_TYPES = sorted(set(typing.get_args(typing.get_args(stripe.TaxId.__annotations__["type"])[0])) - {"unknown"})


def validate_country(code: str) -> None:
    if code not in COUNTRIES:
        raise ValidationError(f"{code!r} is not a country's two-letter code, such as US or DE.")


def validate_tax_ids(tax_ids: list[dict[str, Any]]) -> None:
    if len(tax_ids) > MAX_TAX_IDS:
        raise ValidationError(f"An account has at most {MAX_TAX_IDS} tax IDs.")
    for tax_id in tax_ids:
        if tax_id["type"] not in TAX_ID_TYPES:
            raise ValidationError(f"{tax_id['type']!r} is not one of Stripe's types, such as eu_vat, gb_vat or us_ein.")
        if not (0 < len(tax_id["value"]) <= 50 and tax_id["value"].isprintable()):
            raise ValidationError(f"Give the {tax_id['type']} number, in at most 50 characters.")


def tax_ids_in(text: str) -> list[dict[str, str]]:
    """The type and value on each line of ``eu_vat DE123456789``."""
    pairs = (line.strip().partition(" ") for line in text.splitlines() if line.strip())
    return [{"type": kind.lower(), "value": value.strip()} for kind, _, value in pairs]


class TaxSwitch(MerchantOwned):
    """Whether Stripe Tax is used. Until a merchant has a row, whatever was set in Stripe's Dashboard is left alone."""

    is_on = models.BooleanField()

    class Meta:
        default_permissions = ()
        constraints = [models.UniqueConstraint(fields=["merchant"], name="one_tax_switch_per_merchant")]
