"""How invoices look: the logo, the colour and the template, with a sample PDF before anything is saved."""

import base64
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html

from core.admin import registry, ui
from core.admin.actions import register
from core.admin.base import download
from core.admin.forms import ActionForm, text_area
from core.admin.merchants import NOT_SET, EditMerchant
from core.models import Merchant
from invoices import pdf
from invoices.pdf.logo import MAX_BYTES


@registry.panel(Merchant, "brand", order=20)
def brand(request: HttpRequest, merchant: Merchant) -> Any:
    encoded = base64.b64encode(merchant.logo).decode()
    swatch = format_html('<span class="bo-swatch" style="background: {}"></span>', merchant.brand_colour)
    facts = ui.facts(
        (
            "Logo",
            format_html('<img class="bo-logo" alt="Logo" src="data:image/png;base64,{}">', encoded)
            if encoded
            else NOT_SET,
        ),
        ("Brand colour", ui.inline(swatch, merchant.brand_colour)),
        ("PDF template", "Your own" if merchant.invoice_template else "Built in"),
    )
    buttons = ui.join(action(request, merchant).button() for action in (EditBrand, EditTemplate))
    return ui.panel("Look of invoices", facts, aside=buttons)


class PreviewedEdit(EditMerchant):
    template = "admin/meterbook/previewed.html"

    def preview(self, form: ActionForm) -> HttpResponse | None:
        if "preview" not in self.request.POST:
            return None
        merchant = Merchant.objects.get(pk=self.row.pk)
        for name, value in form.cleaned_data.items():
            setattr(merchant, name, value)
        tax_ids = (merchant.tax_id,) if merchant.tax_id else ()
        sample = pdf.sample_document(
            seller=pdf.Party(merchant.name, merchant.address, merchant.reply_to or merchant.sender_email, tax_ids),
            locale=merchant.locale,
            brand_colour=merchant.brand_colour,
            logo=bytes(merchant.logo) or None,
            remittance=merchant.remittance,
            footer=merchant.invoice_footer,
        )
        return download(pdf.render(sample, merchant.invoice_template).pdf, "sample-invoice.pdf", inline=True)


class BrandForm(ActionForm):
    logo = forms.FileField(
        required=False,
        widget=forms.FileInput({"accept": "image/png,image/jpeg,image/webp"}),
        help_text="PNG, JPEG or WebP.",
    )
    remove_logo = forms.BooleanField(label="Remove the present logo", required=False)

    def prepare(self) -> None:
        self.take_fields(Merchant, "brand_colour")
        self.fields["brand_colour"].widget = forms.ColorInput()
        self.fields["brand_colour"].validators += Merchant._meta.get_field("brand_colour").validators
        if not self.action.row.logo:
            del self.fields["remove_logo"]

    def clean_logo(self) -> bytes:
        try:
            return pdf.clean_logo(file.read(MAX_BYTES + 1)) if (file := self.cleaned_data["logo"]) else b""
        except pdf.BadLogo as error:
            raise forms.ValidationError(str(error)) from error

    def clean(self) -> dict[str, Any]:
        data = super().clean()
        if not data.pop("remove_logo", False) and not data.get("logo"):
            data.pop("logo", None)
        if "brand_colour" in data:
            data["brand_colour"] = data["brand_colour"].upper()
        return data


class TemplateForm(ActionForm):
    invoice_template = forms.CharField(
        label="Template",
        required=False,
        strip=False,
        widget=text_area(28, spellcheck="false", wrap="off", **{"class": "bo-code"}),
        help_text="HTML with Jinja; see docs/invoice-template.md. Empty it to go back to the built-in one.",
    )

    def prepare(self) -> None:
        self.initial["invoice_template"] = self.action.row.invoice_template or pdf.default_template()

    def clean_invoice_template(self) -> str:
        source = self.cleaned_data["invoice_template"].replace("\r\n", "\n")
        # An untouched copy is not kept, so that the merchant goes on getting our improvements.
        if source.strip() in ("", pdf.default_template().strip()):
            return ""
        try:
            pdf.check_template(source)
        except pdf.BadTemplate as error:
            raise forms.ValidationError(str(error)) from error
        return source


@register
class EditBrand(PreviewedEdit):
    name, label, form_class = "brand", "Logo and colour", BrandForm


@register
class EditTemplate(PreviewedEdit):
    name, label, form_class = "template", "Edit the template", TemplateForm
