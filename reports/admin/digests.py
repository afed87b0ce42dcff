"""Where an operator chooses their own digests."""

from typing import Any, cast

from django import forms
from django.contrib.auth.models import User
from django.urls import reverse
from django.utils.http import urlencode

from core.admin import ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm
from reports.admin import parts
from reports.models import DigestSubscription, Report
from reports.services import digests

Frequency = DigestSubscription.Frequency
_WHEN = {
    Frequency.DAILY: "Daily: each morning, about the day before",
    Frequency.WEEKLY: "Weekly: on Monday, about the week before",
    Frequency.MONTHLY: "Monthly: on the 1st, about the month before",
}


class DigestForm(ActionForm):
    def prepare(self) -> None:
        request = self.action.request
        theirs = DigestSubscription.objects.filter(merchant=parts.merchant_of(request), user=cast(User, request.user))
        chosen = set(theirs.values_list("frequency", flat=True))
        for frequency, label in _WHEN.items():
            self.fields[frequency.value] = forms.BooleanField(label=label, required=False, initial=frequency in chosen)


@register
class ChooseDigests(Action[Report]):
    model, name, label, icon, submit = Report, "digests", "Email digests", "mail", "Save"
    on_list, permission, form_class = True, "reports.view_report", DigestForm

    def url(self, **query: Any) -> str:
        return super().url(**parts.only(self.request, parts.merchant_of(self.request)), **query)

    def explain(self) -> Any:
        address = cast(User, self.request.user).email or "you, once your user has an email address"
        return ui.note(
            f"A digest for {parts.merchant_of(self.request)} says what needs a person, what was billed and collected, "
            f"and any new insight. It goes to {address}."
        )

    def perform(self, data: dict[str, Any]) -> str:
        merchant, chosen = parts.merchant_of(self.request), [each.value for each in Frequency if data[each]]
        digests.choose(merchant=merchant, user=cast(User, self.request.user), frequencies=chosen, **self.by)
        self.next_url = f"{reverse('admin:index')}?{urlencode(parts.only(self.request, merchant))}".removesuffix("?")
        return f"Your digests: {', '.join(chosen)}." if chosen else "You will get no digests."
