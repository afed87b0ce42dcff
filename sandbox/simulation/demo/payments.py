"""Scenes of collecting: a wire, part of a bill by cheque, a bank debit that fails, credits, a refund and a dispute."""

from datetime import timedelta
from typing import Any

from invoices.models import Invoice, Payment
from invoices.services import balances, credit_notes, payments, refunds
from sandbox.simulation.demo.script import Script


def add_scenes(script: Script) -> None:
    script.at(script.day(2, 16), _record, "1001", "wire", None, "FW-20931", "On the bank statement")
    script.at(script.day(3, 12), _credit_a_line, "1001")
    script.at(script.day(3, 13), _refund_part, "1010")
    script.at(script.day(4, 9), _pay_by_failing_debit, "1015")
    script.at(script.today - timedelta(days=8), _record, "1004", "cheque", 250_00, "40417", "The rest is promised")
    script.at(script.today - timedelta(days=5), _dispute, "1018")
    script.at(script.today - timedelta(days=2), _grant_goodwill, "1020")


def _asked(script: Script, reason: str) -> dict[str, Any]:
    return {"reason": reason, "token": f"demo: {reason}", **script.by}


def _open_invoice(script: Script, code: str) -> Invoice:
    return script.account(code).invoices.filter(status=Invoice.Status.OPEN).latest("issued_at")


def _card_payment(script: Script, code: str) -> Payment:
    return script.account(code).payments.filter(status=Payment.Status.SUCCEEDED, method="card").latest("paid_at")


def _record(script: Script, code: str, method: str, minor: int | None, reference: str, reason: str) -> None:
    invoice = _open_invoice(script, code)
    payments.record_payment(
        invoice_id=invoice.pk,
        amount_minor=minor or invoice.amount_remaining_minor,
        method=method,
        reference=reference,
        **_asked(script, reason),
    )


def _credit_a_line(script: Script, code: str) -> None:
    invoice = _open_invoice(script, code)
    line = invoice.lines.filter(kind="usage").latest("amount_minor")
    asked = _asked(script, "A campaign kept serving for two days after it was paused.")
    credit_notes.request_credit_note(invoice_id=invoice.pk, line_id=line.pk, amount_minor=120_00, **asked)


def _refund_part(script: Script, code: str) -> None:
    payment = _card_payment(script, code)
    asked = _asked(script, "Test traffic from their staging site")
    refunds.request_refund(payment_id=payment.pk, amount_minor=payment.amount_minor // 500 * 100, **asked)


def _pay_by_failing_debit(script: Script, code: str) -> None:
    script.customers.pay(_open_invoice(script, code), "pm_usBankAccount_insufficientFunds")


def _dispute(script: Script, code: str) -> None:
    payment = _card_payment(script, code)
    if not script.customers.api.charges.retrieve(payment.stripe_id).disputed:
        script.driver.stripe.dashboard.open_dispute(payment.stripe_id, "unrecognized")


def _grant_goodwill(script: Script, code: str) -> None:
    asked = _asked(script, "Reporting was down for a day")
    balances.grant_credit(account_id=script.account(code).pk, amount_minor=150_00, kind="goodwill", **asked)
