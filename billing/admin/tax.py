"""An account's PO number and tax details, and the company's switch for Stripe Tax."""

from typing import Any

from django import forms
from django.http import HttpRequest

from billing.models import Account
from billing.models.tax import COUNTRIES, tax_ids_in
from billing.selectors.tax import UNLOCATED, switch_of
from billing.services.tax import switch_tax
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, text_area
from core.models import Merchant

registry.needs["no-tax-location"] = registry.Need(
    lambda request: Account.objects.filter(UNLOCATED),
    "account is billed without tax",
    "accounts are billed without tax",
    "Stripe cannot tell where they are. Give each a country and a postal code.",
    show="no-tax-location",
)


class TaxIdsField(forms.CharField):
    def clean(self, value: Any) -> list[dict[str, str]]:
        return tax_ids_in(super().clean(value))


def add_fields(form: ActionForm) -> None:
    account = form.action.row
    form.take_fields(Account, "po_number")
    form.headings = form.headings | {"tax_country": "Tax"}
    form.fields["tax_country"] = forms.ChoiceField(
        label="Country",
        choices=[("", "As Stripe has it"), *sorted(COUNTRIES.items(), key=lambda pair: pair[1])],
        required=False,
        initial=account.tax_country if account else "",
        help_text="Where the customer is taxed. The United States need a ZIP code too, and Canada a province.",
    )
    form.take_fields(Account, "tax_state", "tax_postal_code")
    form.fields["tax_ids"] = TaxIdsField(
        label="Tax IDs",
        required=False,
        widget=text_area(2, placeholder="eu_vat DE123456789"),
        initial="\n".join(f"{row['type']} {row['value']}" for row in account.tax_ids) if account else "",
        help_text="One to a line, after Stripe's name for its type. They are printed on invoices.",
    )


@registry.panel(Account, "no-tax-location", slot="top")
def unlocated(request: HttpRequest, account: Account) -> Any:
    words = "Stripe cannot tell where it is. Edit its details, and give a country and a postal code."
    is_untaxed = account.lacks_tax_location and switch_of(account.merchant_id)
    return is_untaxed and ui.notice("This account is billed without tax", words)


@registry.panel(Account, "invoice-details", slot="side", order=11)
def invoice_details(request: HttpRequest, account: Account) -> Any:
    place = [account.tax_postal_code, account.tax_state, COUNTRIES.get(account.tax_country)]
    facts = [
        ("PO number", account.po_number),
        ("Taxed in", account.tax_country and ", ".join(filter(None, place))),
        ("Tax IDs", account.tax_ids and ui.column_of(row["value"] for row in account.tax_ids)),
    ]
    return any(value for _, value in facts) and ui.panel("On its invoices", ui.facts(*facts))


@registry.panel(Merchant, "tax", slot="side", order=45)
def switch(request: HttpRequest, merchant: Merchant) -> Any:
    is_on = switch_of(merchant.pk)
    facts = ui.facts(("Stripe Tax", ui.badge("On", "good") if is_on else ui.badge("Off")))
    return ui.panel("Tax", facts, aside=SwitchTax(request, merchant).button("Edit"))


class SwitchForm(ActionForm):
    is_on = forms.BooleanField(label="Have Stripe work out tax", required=False)

    def prepare(self) -> None:
        self.initial["is_on"] = bool(switch_of(self.action.row.pk))


@register
class SwitchTax(Action[Merchant]):
    model, name, label, submit, has_button = Merchant, "tax", "Stripe Tax", "Save", False
    form_class, atomic = SwitchForm, False

    def explain(self) -> Any:
        live = Account.objects.filter(merchant=self.row, subscriptions__isnull=False, subscriptions__ended_at=None)
        return ui.join(
            [
                ui.note(
                    "It applies to every invoice that is not yet issued, and replaces tax rates that were set on "
                    "subscriptions in Stripe. Add your registrations in Stripe's Dashboard first. An account that "
                    "Stripe cannot place is billed without tax, and flagged."
                ),
                ui.facts(("Billed accounts with no country here", ui.quantity(live.filter(tax_country="").count()))),
            ]
        )

    def perform(self, data: dict[str, Any]) -> str:
        switch_tax(merchant=self.row, is_on=data["is_on"], **self.by)
        return f"Stripe Tax is {'on' if data['is_on'] else 'off'}."
