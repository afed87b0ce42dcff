"""The books are closed up to the month before last, which leaves last month for the visitor to close."""

from reports.services.closing import close_month
from sandbox.simulation.demo.script import MONTHS, Script


def add_scenes(script: Script) -> None:
    script.at(script.today, _close, MONTHS - 3)


def _close(script: Script, number: int) -> None:
    reason = "The controller has seen what is still open"
    close_month(merchant=script.merchant, period=script.month(number), reason=reason, **script.by)
