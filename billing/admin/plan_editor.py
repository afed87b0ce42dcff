"""The form behind the plan editor. The page keeps the fees and tiers as JSON in one hidden field."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from django import forms

from billing import price_checks, pricing
from billing.admin.prices import MODELS
from billing.models import UsageType
from billing.services.plans import MAX_PRICES, PriceSpec
from core import money
from core.admin.access import visible
from core.admin.forms import ActionForm, AmountField, sentence

TEMPLATE = "admin/meterbook/plan_editor.html"
_LABELS = {
    "model": "Kind",
    "description": "Name on invoices",
    "usage_type": "Usage type",
    "per": "Per",
    "interval": "Billed every",
    "up_to": "Up to",
    "unit_price": "Rate",
    "flat_price": "Amount",
}
_WHOLE = {"invalid": "Write a whole number, with no commas."}


class _PriceForm(forms.Form):
    model = forms.TypedChoiceField(choices=[(model.value, model.value) for model in MODELS], coerce=pricing.Model)
    description = forms.CharField(max_length=200)
    usage_type = forms.CharField(max_length=64)
    per = forms.IntegerField(min_value=1, error_messages=_WHOLE)
    interval = forms.ChoiceField(choices=[(name, name) for name in pricing.INTERVALS])


class _TierForm(forms.Form):
    up_to = forms.IntegerField(required=False, error_messages=_WHOLE)
    unit_price = AmountField()
    flat_price = AmountField(required=False)


class PricesForm(ActionForm):
    """``cleaned_data["prices"]`` is a list of ``PriceSpec``. The action gives ``present_prices()`` to start from."""

    currency = forms.ChoiceField(choices=[(code, code) for code in sorted(money.CURRENCIES)], initial="USD")
    prices = forms.CharField(widget=forms.HiddenInput({"x-bind:value": "JSON.stringify(cards)"}))

    def prepare(self) -> None:
        specs = self.action.present_prices()  # type: ignore[attr-defined]
        self.cards = _cards_of(specs)
        if specs:
            self.initial["currency"] = specs[0].rule.currency

    def editor_state(self) -> dict[str, Any]:
        codes = visible(self.action.request, UsageType).values_list("code", flat=True)
        kinds = [{"value": model.value, "label": label, "help": text} for model, (label, text) in MODELS.items()]
        return {"cards": self.cards, "kinds": kinds, "usageTypes": sorted(set(codes)), "limit": MAX_PRICES}

    def clean_prices(self) -> list[PriceSpec]:
        try:
            cards = [
                {name: str(({"interval": "month"} | card)[name]) for name in _PriceForm.base_fields}
                | {"tiers": [{name: str(tier[name]) for name in _TierForm.base_fields} for tier in card["tiers"]]}
                for card in json.loads(self.cleaned_data["prices"])
            ]
        except (ValueError, KeyError, TypeError, RecursionError):
            cards = None
        if cards is None or not all(card["tiers"] for card in cards):
            raise forms.ValidationError("The prices could not be read. Open the page again.")
        self.cards = cards
        if not cards:
            raise forms.ValidationError("A plan needs at least one fee or usage price.")
        specs = [_spec_of(card, self.cleaned_data.get("currency", "USD")) for card in cards]
        if not all(specs):
            raise forms.ValidationError("Nothing was saved. Mend the prices that are marked below.")
        return [spec for spec in specs if spec]


def _cards_of(specs: Sequence[PriceSpec]) -> list[dict[str, Any]]:
    return [
        {
            "model": spec.rule.model.value,
            "description": spec.description,
            "usage_type": spec.usage_type,
            "per": str(spec.rule.per),
            "interval": spec.rule.interval,
            "tiers": [
                {
                    "up_to": str(tier.up_to or ""),
                    "unit_price": f"{tier.unit_price:f}",
                    "flat_price": f"{tier.flat_price:f}" if tier.flat_price or not spec.usage_type else "",
                }
                for tier in spec.rule.tiers
            ],
        }
        for spec in specs
    ]


def _spec_of(card: dict[str, Any], currency: str) -> PriceSpec | None:
    """Read the fields that the card's kind shows, or note on the card what is wrong with them."""
    is_fee = card["model"] == pricing.Model.FEE
    is_tiered = card["model"] in (pricing.Model.GRADUATED, pricing.Model.VOLUME)
    head = _PriceForm(card | ({"usage_type": "", "per": 1} if is_fee else {"interval": "month"}))
    head.fields["usage_type"].required = not is_fee
    unused = {"unit_price": 0} if is_fee else {} if is_tiered else {"flat_price": ""}
    shown = card["tiers"] if is_tiered else card["tiers"][:1]
    rows = [_TierForm(tier | unused | ({"up_to": ""} if tier is shown[-1] else {})) for tier in shown]
    rows[0].fields["flat_price"].required = is_fee

    def blame(field: str, cause: Any, tier: int | None = None) -> None:
        place = f"Tier {tier + 1}, {_LABELS[field].lower()}" if is_tiered and tier is not None else _LABELS[field]
        card.setdefault("errors", []).append(f"{place}: {sentence(str(cause))}")

    for index, form in [(None, head), *enumerate(rows)]:
        for field, causes in form.errors.items():
            blame(field, causes[0], index)
    if "errors" in card:
        return None
    values = [row.cleaned_data for row in rows]
    tiers = tuple(pricing.Tier(row["up_to"], row["unit_price"], row["flat_price"] or Decimal(0)) for row in values)
    months = pricing.INTERVALS[head.cleaned_data["interval"]]
    rule = pricing.Rule(head.cleaned_data["model"], currency, tiers, head.cleaned_data["per"], months)
    try:
        price_checks.check(rule)
    except price_checks.BadRule as error:
        blame(error.field, error.cause, error.tier)
        return None
    return PriceSpec(head.cleaned_data["description"], rule, head.cleaned_data["usage_type"])
