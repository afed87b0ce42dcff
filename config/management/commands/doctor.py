from typing import Any

from django.conf import settings
from django.core.management import CommandError

from billing.stripe.checks import DASHBOARD_SETTINGS
from config import diagnosis
from config.redaction import redact
from core import commands, doctor


class Command(commands.Command):
    help = "Check each configured service, and list the settings that only Stripe's Dashboard can change."

    def handle(self, *args: Any, **options: Any) -> None:
        self.failures = 0
        self.report(diagnosis.DATABASE)
        database_is_ready = not self.failures
        for check in [*diagnosis.OTHERS, *doctor.CHECKS]:
            if database_is_ready or not check.needs_database:
                self.report(check)
            else:
                self.show(check.subject, doctor.warn("Not checked, because the database is not ready."))

        when = "Before you connect Stripe, make" if settings.SANDBOX else "No API can check them, so make"
        self.stdout.write(f"\n{when} these Billing settings in Stripe's Dashboard:")
        for line in DASHBOARD_SETTINGS:
            self.stdout.write(f"  - {line}")
        if self.failures:
            raise CommandError(f"{self.failures} of the checks failed.")

    def report(self, check: doctor.Check) -> None:
        for finding in check.findings():
            self.failures += finding.level == "fail"
            self.show(check.subject, finding)

    def show(self, subject: str, finding: doctor.Finding) -> None:
        colour = {"ok": self.style.SUCCESS, "warn": self.style.WARNING, "fail": self.style.ERROR}[finding.level]
        self.stdout.write(f"{colour(finding.level.ljust(5))} {subject:<9} {' '.join(redact(finding.text).split())}")
        if finding.advice:
            self.stdout.write(f"{'':<15} {redact(finding.advice)}")
