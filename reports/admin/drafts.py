"""The plan editor as a what-if: a draft's prices applied to the past, with nothing saved."""

from typing import Any

from django import forms
from django.http import HttpResponse

from billing.admin.plan_editor import PricesForm
from billing.admin.plans import latest_plan_key, newest_version
from billing.models import Account, Plan
from billing.services.plans import PriceSpec, specs_of
from core import money
from core.admin import ui
from core.admin.access import may_view
from core.admin.actions import Action, register
from core.admin.base import download
from core.errors import BadField, Refusal
from reports.admin import parts
from reports.framework import Asked, Chart, Column, Kind, Link, Report, Result, files, ratio, run
from reports.insights import repricing

_COLUMNS = [
    Column("account", "Account"),
    Column("account_id", "Account ID"),
    Column("months", "Months", Kind.COUNT),
    Column("actual", "On its own plan", Kind.MONEY, total=True),
    Column("draft", "On the draft", Kind.MONEY, total=True),
    Column("difference", "Difference", Kind.MONEY, total=True),
    Column("change", "Change", Kind.PERCENT),
    Column("unpriced", "Used, with no price in the draft"),
]


class DraftForm(PricesForm):
    accounts = forms.ModelMultipleChoiceField(
        Account.objects.all(),
        widget=forms.SelectMultiple(attrs={"size": 6}),
        help_text="Hold Ctrl or Shift to choose several.",
        error_messages={"required": "Choose at least one account."},
    )

    def prepare(self) -> None:
        super().prepare()
        if plan := self.action.row:
            on_it = Account.objects.annotate(plan=latest_plan_key()).filter(plan=plan.pk)
            self.initial["accounts"] = list(on_it.values_list("pk", flat=True))


@register
class TryDraft(Action[Plan]):
    model, name, label, icon, order = Plan, "backtest", "Try a draft plan", "science", 60
    on_list, permission = True, "reports.view_insight"
    submit, form_class, template = "Price the past 12 months", DraftForm, "admin/reports/draft.html"

    def is_allowed(self) -> bool:
        return super().is_allowed() and may_view(self.request, Plan) and may_view(self.request, Account)

    def present_prices(self) -> list[PriceSpec]:
        return specs_of(newest_version(self.row)) if self.row else []

    def explain(self) -> Any:
        body = "Each account's last 12 whole months are priced on this draft, and on the plan that it had in each."
        return ui.notice("Nothing is saved", body, tone="info")

    def preview(self, form: Any) -> HttpResponse:
        """Every send is answered from here, so the same form can be sent again and again."""
        if "csv" in self.request.POST:
            return self.perform(form.cleaned_data)
        return self.page(form, outcome=self._outcome(self._priced(form.cleaned_data)))

    def perform(self, data: dict[str, Any]) -> HttpResponse:
        result = self._priced(data)
        return download(files.render([result], "csv"), files.filename(result, "csv"))

    def _priced(self, data: dict[str, Any]) -> Result:
        merchant, *others = {account.merchant for account in data["accounts"].select_related("merchant")}
        if others:
            raise BadField("accounts", "choose accounts of one company")
        repriced = repricing.try_draft(merchant, data["prices"], {row.pk for row in data["accounts"]}, self.now)
        if not any(row.months for row in repriced):
            raise Refusal("None of these accounts has a whole month behind it yet.")
        rows = [
            {
                "account": Link(row.customer.name, Account, row.customer.pk),
                "account_id": row.customer.code,
                "months": row.months,
                "actual": row.actual_minor,
                "draft": row.draft_minor,
                "difference": row.draft_minor - row.actual_minor,
                "change": ratio(row.draft_minor - row.actual_minor, row.actual_minor),
                "unpriced": ", ".join(row.unpriced),
            }
            for row in repriced
        ]
        chart = Chart("bar", "account", ["difference"])
        report = Report("draft-plan", "the draft plan", lambda asked: rows, "", "", _COLUMNS, chart)
        first, last = repricing.draft_months(merchant, self.now)
        return run(report, Asked(merchant, self.now, data["currency"], first, last, last.last_day))

    def _outcome(self, result: Result) -> Any:
        asked, differences = result.asked, [row["difference"] for row in result.rows]
        groups = {"Pay more": [minor for minor in differences if minor > 0]}
        groups["Pay less"] = [minor for minor in differences if minor < 0]
        figures = ui.figures(
            ("Revenue", parts.signed(sum(differences), asked.currency), f"{asked.first.label} to {asked.last.label}"),
            *(
                (label, ui.count(len(each), "account"), f"{money.display(abs(sum(each)), asked.currency)} in all")
                for label, each in groups.items()
            ),
        )
        note = ui.note("Both sides are list prices, without discounts, one-off charges or tax.")
        table = parts.table(self.request, result)
        return ui.join([figures, ui.panel("Who pays more or less", parts.chart(result, small=True), table, note)])


@register
class TryOtherPrices(TryDraft):
    name, label, on_list = "try", "Try other prices", False
