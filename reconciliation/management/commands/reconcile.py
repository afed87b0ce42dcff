import json
import sys
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.urls import reverse

from core import audit, clock, commands
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy, Run
from reconciliation.selectors import status
from reconciliation.services import runs

DISCREPANCIES_OPEN, SOURCE_UNREADABLE = 1, 3


class Command(commands.MerchantCommand):
    help = (
        "Check our records against Stripe and QuickBooks. Exits with 1 while discrepancies are open, "
        "or else with 3 if a source could not be read."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--json", action="store_true", help="print the result as JSON")
        super().add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        merchant, done = self.merchant(options), []
        for area in Area:
            self.note(f"Checking: {area.label}")
            done.append(runs.run_check(merchant=merchant, area=area.value, actor=audit.COMMAND_LINE, now=clock.now()))
        still_open = list(status.open_discrepancies(merchant).order_by("pk"))
        if options["json"]:
            result = {
                "merchant": merchant.slug,
                "open": [_as_json(row) for row in still_open],
                "not_checked": [{"check": run.area, **gap} for run in done for gap in run.not_checked],
                "checks": [_run_as_json(run) for run in done],
            }
            self.stdout.write(json.dumps(result, indent=2))
        else:
            self._print(done, still_open)
        if still_open or any(run.has_failed for run in done):
            self.stdout.flush()
            sys.exit(DISCREPANCIES_OPEN if still_open else SOURCE_UNREADABLE)

    def _print(self, done: list[Run], still_open: list[Discrepancy]) -> None:
        for run in done:
            self.stdout.write(f"{run.get_area_display()}: {run.get_outcome_display().lower()}")
            for part in run.checked:
                self.stdout.write(f"  {part['part']}: {part['summary']}")
            for gap in run.not_checked:
                self.stdout.write(f"  NOT CHECKED. {gap['part']}: {gap['reason']}")
        for row in still_open:
            expected, actual = row.about.sides
            self.stdout.write(f"\n#{row.pk} {row.about.label}: {row.title}")
            difference = f"; difference {row.difference}" if row.difference else ""
            self.stdout.write(f"  {expected}: {row.expected}; {actual}: {row.actual}{difference}")
            self.stdout.write(f"  Likely cause: {row.cause}\n  Next step: {row.about.next_step}")
        caveat = " Not everything was checked." if any(run.not_checked for run in done) else ""
        self.stdout.write(f"\nOpen discrepancies: {len(still_open):,}.{caveat}")


def _run_as_json(run: Run) -> dict[str, Any]:
    counts = {"found": run.found, "opened": run.opened, "closed": run.closed}
    return {"check": run.area, "at": run.at.isoformat(), "outcome": run.outcome, "checked": run.checked, **counts}


def _as_json(row: Discrepancy) -> dict[str, Any]:
    return {
        "id": row.pk,
        "kind": row.kind,
        "check": row.area,
        "title": row.title,
        "account_id": row.account.code if row.account else None,
        "date": row.day and row.day.isoformat(),
        "currency": row.currency or None,
        "expected": row.expected,
        "actual": row.actual,
        "expected_minor": row.expected_minor,
        "actual_minor": row.actual_minor,
        "difference_minor": row.difference_minor,
        "cause": row.cause,
        "next_step": row.about.next_step,
        "records": [link["label"] for link in row.links],
        "assignee": row.assignee.get_username() if row.assignee else None,
        "opened_at": row.opened_at.isoformat(),
        "url": settings.PUBLIC_URL + reverse("admin:reconciliation_discrepancy_change", args=[row.pk]),
    }
