"""A merchant's own alert channels. A secret that has been saved is never shown again."""

from typing import Any

from django import forms
from django.http import HttpRequest

from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, contacts_in, text_area
from core.alerts import channels
from core.models import Merchant

SECRETS = {"slack_url": "Slack webhook address", "pagerduty_key": "PagerDuty routing key"}


@registry.panel(Merchant, "alerts", order=60)
def alerts(request: HttpRequest, merchant: Merchant) -> Any:
    own, shared = channels.own_of(merchant), channels.shared()

    def state(channel: str, mine: Any) -> Any:
        return mine or ("The installation's" if shared.has(channel) else ui.badge("Not set"))

    facts = ui.facts(
        ("Email", state("email", ", ".join(own.emails))),
        ("Slack", state("slack", own.encrypted_slack_url and "Its own")),
        ("PagerDuty", state("pagerduty", own.encrypted_pagerduty_key and "Its own")),
    )
    return ui.panel("Alerts", facts, aside=EditChannels(request, merchant).button("Edit"))


class ChannelsForm(ActionForm):
    emails = forms.CharField(required=False, widget=text_area(), help_text="One address on each line.")

    def prepare(self) -> None:
        own = channels.own_of(self.action.row)
        self.initial["emails"] = "\n".join(own.emails)
        for name, label in SECRETS.items():
            widget = forms.PasswordInput(attrs={"autocomplete": "new-password"})
            self.fields[name] = forms.CharField(label=label, required=False, max_length=500, widget=widget)
            if getattr(own, f"encrypted_{name}"):
                self.fields[name].help_text = "One is saved. Leave this empty to keep it."
                self.fields[f"remove_{name}"] = forms.BooleanField(label=f"Remove the {label}", required=False)

    def clean_emails(self) -> list[str]:
        return [email for email, _ in contacts_in(self.cleaned_data["emails"])]


@register
class EditChannels(Action[Merchant]):
    model, name, label, submit = Merchant, "alerts", "Edit alert channels", "Save"
    form_class, has_button = ChannelsForm, False

    def explain(self) -> Any:
        return ui.note("A channel set here takes the place of the installation's, for this company's alerts.")

    def perform(self, data: dict[str, Any]) -> str:
        secrets: Any = {name: data[name] or ("" if data.get(f"remove_{name}") else None) for name in SECRETS}
        channels.set_channels(merchant=self.row, emails=data["emails"], **secrets, **self.by)
        return "Saved."
