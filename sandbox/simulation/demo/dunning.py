"""Scenes of collecting: we take over the reminders, a card starts to fail, and an operator works the list."""

from datetime import timedelta

from dunning.models import Case
from dunning.services import cases, policies
from sandbox.simulation.customers import DECLINED_CARD
from sandbox.simulation.demo.script import MONTHS, Script

NEVER_PAYS, FAILING_CARD = "1007", "1022"


def add_scenes(script: Script) -> None:
    script.at(script.day(3, 12), _take_over_reminders)
    script.at(script.day(MONTHS - 2, 12), _spoil_card)
    script.at(script.today - timedelta(days=3), _call_the_customer)


def _take_over_reminders(script: Script) -> None:
    policies.update_policy(
        merchant_id=script.merchant.pk,
        writer="branded",
        stripe_reminders="off",
        stripe_failure_emails="off",
        **script.by,
    )


def _spoil_card(script: Script) -> None:
    script.customers.save_payment_method(script.account(FAILING_CARD), DECLINED_CARD)


def _call_the_customer(script: Script) -> None:
    unpaid = Case.objects.filter(account__code=NEVER_PAYS, closed_at=None).order_by("invoice__issued_at")
    oldest, second, third = unpaid[:3]
    pay_by = (script.today + timedelta(days=9)).date()
    cases.promise(invoice_id=oldest.invoice_id, pay_by=pay_by, reason="Their controller, by phone", **script.by)
    cases.pause(invoice_id=second.invoice_id, reason="They question the rich media count", **script.by)
    cases.add_note(case_id=third.pk, text="The paper has a new owner, who has asked for a statement.", **script.by)
