"""An account's contract: its dates, a trial, an upgrade, and the link with which a customer signs up."""

from typing import Any

from django import forms
from django.db.models import Q, QuerySet
from django.http import HttpRequest

from billing.admin.accounts import PlanField, this_month
from billing.models import Account, Checkout, Plan
from billing.selectors import accounts as selectors
from billing.selectors import fees
from billing.services import contracts, terms, upgrades
from billing.stripe import signups
from core import clock, money
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, MonthField, month_choice
from core.errors import Refusal


def _plans_for(account: Account) -> QuerySet[Plan]:
    return Plan.objects.filter(Q(owner=None) | Q(owner=account), merchant_id=account.merchant_id)


class UpgradeForm(ActionForm):
    def prepare(self) -> None:
        self.fields["plan"] = PlanField(_plans_for(self.action.row), label="New plan", empty_label="Choose a plan")


@register
class Upgrade(Action[Account]):
    model, name, label, form_class, has_button = Account, "upgrade", "Upgrade now", UpgradeForm, False

    def is_offered(self) -> bool:
        month = this_month(self.row)
        return self.row.is_on_trial(month) or all(selectors.is_ours(self.row, each) for each in (month, month.next))

    def explain(self) -> Any:
        account, rows = terms.as_it_stands(self.row), []
        for plan in _plans_for(account).prefetch_related("versions__prices"):
            try:
                cost = upgrades.quote(account, plan, self.now)
            except Refusal:
                continue
            rows.append((plan.code, ui.day(cost.last_day), ui.amount(cost.amount_minor, plan.currency)))
        note = ui.note(
            "The new plan's features and allowances apply at once. The difference in fees from today goes on the "
            "invoice that closes this month. This month's usage keeps its prices, and the new ones start on the 1st."
        )
        return ui.join([note, ui.table(["Plan", "Covers until", ">Difference"], rows, if_empty="No plan is dearer.")])

    def perform(self, data: dict[str, Any]) -> str:
        cost = upgrades.upgrade(account_id=self.row.pk, **data, **self.by)
        return f"Upgraded to {data['plan']} for {money.display(cost.amount_minor, data['plan'].currency)}."


class EndForm(ActionForm):
    end = MonthField(label="Last month", required=False, help_text="Empty lets it run until it is cancelled.")

    def prepare(self) -> None:
        self.initial["end"] = selectors.last_month(self.action.row)


@register
class SetEnd(Action[Account]):
    model, name, label, submit = Account, "contract-end", "Set the contract's end", "Save"
    form_class, has_button = EndForm, False

    def is_offered(self) -> bool:
        return bool(selectors.next_month_of_ours(self.row, this_month(self.row)))

    def explain(self) -> Any:
        return ui.note("Billing and access stop after the month that you choose. To renew a contract, move it later.")

    def perform(self, data: dict[str, Any]) -> str:
        contracts.set_end(account_id=self.row.pk, **data, **self.by)
        return f"The contract ends with {data['end'].label}." if data["end"] else "The contract has no end."


def _trial_field(account: Account) -> forms.TypedChoiceField:
    month = this_month(account)
    return month_choice("Free trial through", month.through(month.shift(contracts.LONGEST_TRIAL)))


class TrialForm(ActionForm):
    def prepare(self) -> None:
        self.fields["trial_through"] = _trial_field(self.action.row)
        self.initial["trial_through"] = self.action.row.start.previous


@register
class SetTrial(Action[Account]):
    model, name, label, submit = Account, "trial", "Set the trial", "Save"
    form_class, has_button = TrialForm, False

    def is_offered(self) -> bool:
        return bool(selectors.next_month_of_ours(self.row, this_month(self.row))) and contracts.is_new(
            self.row, self.now
        )

    def explain(self) -> Any:
        return ui.note("The account has its plan from today. No fee, usage or charge is billed for these months.")

    def perform(self, data: dict[str, Any]) -> str:
        first = contracts.set_trial(account_id=self.row.pk, through=data["trial_through"], **self.by)
        return f"Billing begins with {first.label}."


class SignUpForm(ActionForm):
    def prepare(self) -> None:
        account = self.action.row
        self.fields["plan"] = PlanField(_plans_for(account), empty_label="Choose a plan")
        self.initial["plan"] = selectors.latest_plan(account)
        if contracts.is_new(account, self.action.now):
            trial = self.fields["trial_through"] = _trial_field(account)
            trial.required, trial.empty_value, trial.choices = False, None, [("", "No trial"), *trial.widget.choices]
        self.fields["promotion_code"] = forms.CharField(
            max_length=40, required=False, help_text="Without one, the customer can type one on the page."
        )


@register
class SignUpLink(Action[Account]):
    model, name, label, submit, icon, order = Account, "sign-up", "Sign-up link", "Make the link", "link", 70
    form_class, atomic = SignUpForm, False

    def is_offered(self) -> bool:
        return signups.may_sign_up(self.row, self.now)

    def explain(self) -> Any:
        return ui.note(
            "A page at Stripe on which the customer gives a card and subscribes. It lasts up to 23 hours, and replaces "
            "any earlier link."
        )

    def perform(self, data: dict[str, Any]) -> str:
        signups.open_sign_up(account=self.row, **data, **self.by)
        return "The link is under Contract. Send it to the customer."


@registry.panel(Account, "contract", slot="side", order=12)
def contract(request: HttpRequest, account: Account) -> Any:
    last, span = selectors.last_month(account), fees.prepaid_in(account, this_month(account))
    links = account.checkouts.filter(purpose=signups.PURPOSE, status=Checkout.Status.OPEN, expires_at__gt=clock.now())
    link = links.exclude(url="").last()
    facts = ui.facts(
        ("Free trial", account.trial_starts and ui.join(["Through", ui.day(account.start.previous.last_day)])),
        ("Starts", ui.day(account.start.first_day)),
        ("Ends", ui.day(last.last_day) if last else "When cancelled"),
        ("Fee runs to", span and ui.day(span.last.last_day)),
        ("Sign-up link", link and ui.stacked(ui.code(link.url), ui.join(["until", ui.when(link.expires_at)]))),
    )
    buttons = [SetTrial(request, account).button("Trial"), SetEnd(request, account).button("Set end")]
    return ui.panel("Contract", facts, aside=ui.join(buttons))
