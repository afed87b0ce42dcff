"""What ``doctor`` says about who writes to customers."""

from collections.abc import Iterator
from dataclasses import replace

from core import clock, doctor
from core.models import Merchant
from dunning.selectors import switches


@doctor.check("Reminders")
def check_switches() -> Iterator[doctor.Finding]:
    merchants = list(Merchant.objects.all())
    for merchant in merchants:
        for finding in switches.findings(merchant, clock.now()):
            yield replace(finding, text=f"{merchant}: {finding.text}") if len(merchants) > 1 else finding
