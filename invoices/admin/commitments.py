"""An account's monthly minimum."""

from typing import Any

from django.http import HttpRequest

from billing.models import Account
from billing.selectors.accounts import currency_of
from core import clock
from core.admin import registry, ui
from core.admin.actions import register
from core.admin.forms import MonthField
from invoices.admin.payment_actions import AmountForm, MoneyAction
from invoices.selectors import commitments
from invoices.services.commitments import set_minimum


@registry.panel(Account, "commitment", slot="side", order=14)
def commitment(request: HttpRequest, account: Account) -> Any:
    month = account.merchant.period_at(clock.now())
    present, true_up = commitments.commitment_in(account, month), commitments.true_up_of(account, month)
    words = [f"{row}." for row in (present, *commitments.coming_changes(account, month)) if row]
    if not words:
        return registry.Unused("Minimum commitment", [SetMinimum(request, account).button("Set")])
    so_far = true_up and ui.facts(
        ("Usage so far", ui.amount(true_up.usage_minor, true_up.currency)),
        ("True-up so far", ui.amount(true_up.amount_minor, true_up.currency)),
    )
    button = SetMinimum(request, account).button("Change")
    return ui.panel("Minimum commitment", ui.note(" ".join(words)), so_far or "", aside=button)


class MinimumForm(AmountForm):
    starts = MonthField(label="First month")
    last_period = MonthField(label="Last month", required=False, help_text="Leave it empty for no end.")
    aliases = {"amount_minor": "amount"}

    def prepare(self) -> None:
        super().prepare()
        self.fields["amount"].help_text = "For each month's usage, before discounts and tax. 0 ends the commitment."
        self.initial.setdefault("starts", self.action.row.merchant.period_at(self.action.now))
        if present := commitments.commitment_in(self.action.row, self.action.row.merchant.period_at(self.action.now)):
            self.suggest(present.amount_minor)
            self.initial.setdefault("last_period", present.last_period)


@register
class SetMinimum(MoneyAction[Account]):
    model, name, label, submit, has_button = Account, "minimum", "Minimum commitment", "Save", False
    form_class, reason, permission = MinimumForm, "", "billing.change_plan"  # it is a price

    @property
    def currency(self) -> str:
        return currency_of(self.row) or "USD"

    def is_offered(self) -> bool:
        return currency_of(self.row) is not None

    def explain(self) -> Any:
        return ui.note(
            "When a month's usage comes to less, its invoice gets a true-up line for the rest. Fees and charges come "
            "on top. This replaces whatever was agreed from the first month on."
        )

    def perform(self, data: dict[str, Any]) -> str:
        arguments = self.arguments(data)
        del arguments["token"]
        return f"{set_minimum(account_id=self.row.pk, **arguments)}."
