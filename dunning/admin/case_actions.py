"""Pausing, promising, resuming and noting. The first two also work from an invoice that has no case yet."""

from typing import Any

from django import forms

from core.admin import ui
from core.admin.actions import Action, register
from core.admin.forms import ActionForm, text_area
from dunning.models import Case, Policy, Writer
from dunning.services import cases
from invoices.models import Invoice
from invoices.selectors.payments import next_charge_at


class Hold(Action[Any]):
    permission = "dunning.change_case"

    @property
    def invoice(self) -> Invoice:
        return self.row if isinstance(self.row, Invoice) else self.row.invoice

    def is_offered(self) -> bool:
        return self.invoice.is_ours and self.invoice.status == Invoice.Status.OPEN

    def limits(self) -> Any:
        we_write = Policy.of(self.row.merchant_id).writer_for(self.invoice.account) == Writer.BRANDED
        return ui.join(
            [
                not we_write and ui.note("Stripe writes to this customer, and its own emails carry on."),
                next_charge_at(self.invoice) and ui.note("Stripe goes on retrying the payment."),
            ]
        )


@register
class Pause(Hold):
    model, name, label, icon, order, reason = Case, "pause", "Pause", "pause", 20, "required"

    def is_offered(self) -> bool:
        return super().is_offered() and not getattr(self.row, "paused_at", None)

    def explain(self) -> Any:
        return ui.join([ui.note("We send nothing and do not escalate until someone resumes it."), self.limits()])

    def perform(self, data: dict[str, Any]) -> str:
        self.next_url = ui.url_of(cases.pause(invoice_id=self.invoice.pk, **data, **self.by))
        return "Reminders are paused."


class PromiseForm(ActionForm):
    pay_by = forms.DateField(label="Will pay by", widget=forms.DateInput({"type": "date"}), input_formats=["%Y-%m-%d"])


@register
class Promise(Hold):
    model, name, label, icon, order, reason = Case, "promise", "Promise to pay", "event", 10, "optional"
    submit, form_class = "Record the promise", PromiseForm

    def explain(self) -> Any:
        text = "We send nothing and do not escalate through that day. If it is still unpaid, the latest step follows."
        return ui.join([ui.note(text), self.limits()])

    def perform(self, data: dict[str, Any]) -> str:
        self.next_url = ui.url_of(cases.promise(invoice_id=self.invoice.pk, **data, **self.by))
        return "Recorded the promise."


@register
class PauseInvoice(Pause):
    model, name, label, has_button = Invoice, "pause-reminders", "Pause reminders", False  # type: ignore[assignment]


@register
class PromiseInvoice(Promise):
    model, has_button = Invoice, False  # type: ignore[assignment]


@register
class Resume(Hold):
    model, name, label, icon, order, reason = Case, "resume", "Resume", "play_arrow", 30, "optional"

    def is_offered(self) -> bool:
        today = self.now.astimezone(self.row.merchant.zone).date()
        is_promised = self.row.promised_date and self.row.promised_date >= today
        return super().is_offered() and bool(self.row.paused_at or is_promised)

    def explain(self) -> Any:
        return ui.note("If steps fell due in the meantime, only the latest of them is sent.")

    def perform(self, data: dict[str, Any]) -> str:
        cases.resume(invoice_id=self.invoice.pk, **data, **self.by)
        return "Reminders are resumed."


class NoteForm(ActionForm):
    text = forms.CharField(
        label="Note", widget=text_area(4), help_text="For your colleagues. It cannot be edited later."
    )


@register
class AddNote(Action[Case]):
    model, name, label, icon, order, form_class = Case, "note", "Add a note", "edit_note", 40, NoteForm

    def perform(self, data: dict[str, Any]) -> str:
        cases.add_note(case_id=self.row.pk, **data, **self.by)
        return "Added the note."
