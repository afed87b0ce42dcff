"""A scene of a contract: a customer commits to a minimum, prepays, and gives a PO number."""

from billing.services import accounts
from invoices.services import commitments, prepayments
from sandbox.simulation.demo.script import MONTHS, Script


def add_scenes(script: Script) -> None:
    script.at(script.day(3, 9), _sign_contract)


def _sign_contract(script: Script) -> None:
    who = {"account_id": script.account("1014").pk, **script.by}
    last_period = script.month(MONTHS + 2)
    accounts.update_account(po_number="BW-4471", **who)
    commitments.set_minimum(amount_minor=1_500_00, last_period=last_period, **who)
    prepayments.record_prepayment(
        amount_minor=9_000_00,
        method="wire",
        reference="BW-4471",
        reason="Six months' commitment, paid in advance",
        last_period=last_period,
        token="demo prepayment",
        **who,
    )
