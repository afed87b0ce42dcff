"""The merchant's settings. Other apps add their own panels and actions to this page."""

from typing import Any
from zoneinfo import available_timezones

from django import forms
from django.contrib import admin
from django.http import HttpRequest

from core.admin import registry, ui
from core.admin.access import has_several_merchants, merchants_for
from core.admin.actions import Action, register
from core.admin.base import BackOfficeAdmin
from core.admin.forms import ActionForm
from core.merchants import update_merchant
from core.models import Merchant

NOT_SET = ui.badge("Not set")


def settings_url(request: HttpRequest) -> str:
    merchants = merchants_for(request)
    return ui.url_of(merchants[0] if len(merchants) == 1 else Merchant)


registry.menu["merchant"] = registry.MenuEntry("Settings", "Company", "storefront", Merchant, 10, url=settings_url)
registry.steps["merchant"] = registry.Step(
    10,
    "Say who you are",
    "Your name, address and sender go on every invoice and email.",
    is_done=lambda request: any(merchant.address or merchant.sender_email for merchant in merchants_for(request)),
    buttons=lambda request: EditCompany(request, merchants_for(request)[0]).button("Fill in"),
)


@admin.register(Merchant)
class MerchantAdmin(BackOfficeAdmin):
    title = "Companies"
    list_display = ["name", "slug", "time_zone", "sender_email"]

    def crumbs(self, request: HttpRequest, row: Any = None) -> list[tuple[str, Any]]:
        crumbs = super().crumbs(request, row)
        return crumbs if has_several_merchants(request) else crumbs[1:]

    def heading(self, row: Merchant) -> tuple[Any, Any]:
        return row.name, "How you appear to customers, and where their mail comes from."


@registry.panel(Merchant, "company", order=10)
def company(request: HttpRequest, merchant: Merchant) -> Any:
    facts = ui.facts(
        ("Name", merchant.name),
        ("Address", ui.lines(merchant.address) if merchant.address else NOT_SET),
        ("Tax ID", merchant.tax_id),
        ("Time zone", merchant.time_zone),
        ("Locale", merchant.locale),
        ("Remittance details", ui.lines(merchant.remittance) if merchant.remittance else NOT_SET),
        ("Invoice footer", merchant.invoice_footer),
    )
    return ui.panel("Company", facts, aside=EditCompany(request, merchant).button("Edit"))


@registry.panel(Merchant, "mail", slot="side", order=10)
def mail(request: HttpRequest, merchant: Merchant) -> Any:
    facts = ui.facts(
        ("Sender", merchant.sender_email or NOT_SET),
        ("Reply to", merchant.reply_to),
        ("BCC", merchant.bcc_email or NOT_SET),
        ("Mailgun template", merchant.mailgun_template),
        ("Receipts", "Sent for each payment" if merchant.sends_receipts else "Off"),
    )
    return ui.panel("Mail", facts, aside=EditMail(request, merchant).button("Edit"))


class EditMerchant(Action[Merchant]):
    """Saves a form whose fields are the merchant's own."""

    model, submit, has_button = Merchant, "Save", False

    def perform(self, data: dict[str, Any]) -> str:
        update_merchant(merchant_id=self.row.pk, **self.by, **data)
        return "Saved. Invoices that are issued already stay as they are."


class CompanyForm(ActionForm):
    headings = {"time_zone": "Months and formats", "remittance": "On invoices"}

    def prepare(self) -> None:
        self.take_fields(Merchant, "name", "address", "tax_id", "time_zone", "locale", "remittance", "invoice_footer")
        self.fields["time_zone"] = forms.ChoiceField(
            choices=[(name, name) for name in sorted(available_timezones())],
            help_text="Months begin at midnight here. It cannot change once billing has begun.",
        )


class MailForm(ActionForm):
    def prepare(self) -> None:
        self.take_fields(Merchant, "sender_email", "reply_to", "bcc_email", "mailgun_template", "sends_receipts")


@register
class EditCompany(EditMerchant):
    name, label, form_class = "company", "Edit company details", CompanyForm


@register
class EditMail(EditMerchant):
    name, label, form_class = "mail", "Edit mail settings", MailForm
