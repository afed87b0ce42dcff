"""What the cutover adds to an account's pages."""

from typing import Any

from django.db.models import Exists, OuterRef, Subquery
from django.http import HttpRequest

from billing.admin import accounts as account_list
from billing.models import Account, Biller, BillerTerm
from core.admin import registry, ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, MonthField
from cutover.admin.cohort_actions import MAY_CHANGE, MoveAccounts
from cutover.admin.cohorts import state_badge
from cutover.admin.comparisons import verdict
from cutover.models import Cohort
from cutover.selectors.cohorts import cutover_of, is_with_legacy, was_legacy
from cutover.services import cohorts

_was_legacy = Exists(BillerTerm.objects.filter(account=OuterRef(OuterRef("pk")), biller=Biller.LEGACY))
account_list.annotations["cohort_state"] = Subquery(
    Cohort.objects.filter(_was_legacy, merchant=OuterRef("merchant"), name=OuterRef("cohort")).values("state")
)
account_list.more_flags.register("cohort", lambda account: account.cohort_state and state_badge(account.cohort_state))


@registry.panel(Account, "cutover", slot="side", order=15, shows=Cohort)
def cutover(request: HttpRequest, account: Account) -> Any:
    if not was_legacy(account):
        return ""
    cohort = Cohort.objects.filter(merchant_id=account.merchant_id, name=account.cohort).first()
    facts = ui.facts(
        ("Cohort", ui.inline(ui.link(cohort), state_badge(cohort.state)) if cohort else "None"),
        *((ui.month(row.period), ui.link(row, verdict(row))) for row in account.comparisons.all()[:3]),
        *((row.get_kind_display(), ui.link(row, row.note or "Needs a note")) for row in account.findings.all()),
    )
    move = is_with_legacy(account) and MoveAccounts(request).button("Move", codes=account.code)
    buttons = ui.join([move, Left(request, account).button(), Returned(request, account).button()])
    return ui.panel("Cutover", facts, aside=buttons)


class LeftForm(ActionForm):
    last_period = MonthField(label="Last month that it was billed for")


@register
class Left(Action[Account]):
    model, name, label, form_class = Account, "left", "It has left", LeftForm
    has_button, permission, submit = False, MAY_CHANGE, "Mark it as a former customer"

    def is_offered(self) -> bool:
        return is_with_legacy(self.row)

    def explain(self) -> Any:
        return ui.note("A former customer keeps its history. It is not compared, and does not go live with its cohort.")

    def perform(self, data: dict[str, Any]) -> str:
        cohorts.mark_left(account_id=self.row.pk, **data, **self.by)
        return f"Nobody bills {self.row.name} after {data['last_period'].label}."


@register
class Returned(Action[Account]):
    model, name, label, has_button, permission = Account, "returned", "It is back", False, MAY_CHANGE
    submit = "Give it to the legacy biller"

    def is_offered(self) -> bool:
        return cohorts.has_left(self.row) and not cutover_of(self.row.merchant_id).retired_at

    def explain(self) -> Any:
        return ui.note("The legacy biller bills it again, until it passes a gate like any other account.")

    def perform(self, data: dict[str, Any]) -> str:
        return f"The legacy biller bills it from {cohorts.mark_returned(account_id=self.row.pk, **self.by).label}."
