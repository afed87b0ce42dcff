"""The merchant's portal options, and an operator's way into an account's portal."""

from typing import Any

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect

from billing.models import Account, Plan
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm
from core.models import Merchant
from portal.models import PortalOptions
from portal.services import self_service, sign_in
from portal.views.base import sign_in_url


class OptionsForm(ActionForm):
    plans = forms.ModelMultipleChoiceField(
        Plan.objects.filter(owner=None),
        label="Plans that a customer may choose",
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="Each sees those in their own currency. An account with its own plan sees none.",
    )
    may_cancel = forms.BooleanField(label="Customers may cancel", required=False)

    def prepare(self) -> None:
        if options := PortalOptions.objects.filter(merchant=self.action.row).first():
            self.initial["plans"] = [plan.pk for plan in options.plans.all()]
            self.initial["may_cancel"] = options.may_cancel


@register
class SetOptions(Action[Merchant]):
    model, name, label, submit, has_button = Merchant, "portal", "Customer portal", "Save", False
    form_class = OptionsForm

    def explain(self) -> Any:
        return ui.note(
            "An upgrade starts at once, and any other change of plan with the next billing period. A customer who "
            "cancels keeps the plan for as long as its fee runs."
        )

    def perform(self, data: dict[str, Any]) -> str:
        self_service.set_options(merchant=self.row, offered=data["plans"], may_cancel=data["may_cancel"], **self.by)
        return "Saved the portal's options."


@registry.panel(Merchant, "portal", order=30)
def options(request: HttpRequest, merchant: Merchant) -> Any:
    row = PortalOptions.objects.filter(merchant=merchant).first()
    address = settings.PUBLIC_URL + sign_in_url(merchant)
    facts = ui.facts(
        ("Address", ui.link(address, address)),
        ("Plans to choose", ", ".join(map(str, row.plans.all() if row else ())) or "None"),
        ("May cancel", "Yes" if row and row.may_cancel else "No"),
    )
    return ui.panel("Customer portal", facts, aside=SetOptions(request, merchant).button("Edit"))


@register
class OpenPortal(Action[Account]):
    model, name, label, icon, order = Account, "portal", "Open portal", "open_in_new", 70

    def explain(self) -> Any:
        return ui.note("You can see and do what the customer can. The audit log records all of it under your name.")

    def perform(self, data: dict[str, Any]) -> HttpResponse:
        url, _ = sign_in.make_link(account=self.row, **self.by)
        return HttpResponseRedirect(url.removeprefix(settings.PUBLIC_URL))
