import argparse
import time
from collections.abc import Sequence
from typing import Any

import stripe

from billing.models import Account
from billing.stripe.checks import DASHBOARD_SETTINGS
from billing.stripe.gateway import refusals
from core import audit, clock, commands, work
from core.errors import Refusal
from core.tables import to_csv
from cutover.models import Cohort, Comparison, Finding
from cutover.selectors import exports
from cutover.selectors.cohorts import cutover_of, legacy_accounts, members
from cutover.services import cohorts, dual_run, findings, gate, moves, preflight
from cutover.services.preflight import Check

WEBHOOK_WAIT_SECONDS = 15


class Command(commands.MerchantCommand):
    help = "Move accounts off the legacy biller: cohorts, dual run, gate, going live, rollback and retirement."

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        super().add_arguments(parser)
        steps = parser.add_subparsers(dest="step", metavar="STEP", title="steps")

        def step(name: str, summary: str, *positionals: str) -> argparse.ArgumentParser:
            sub = steps.add_parser(name, help=summary, description=summary)
            sub.add_argument("--merchant", metavar="SLUG", default=argparse.SUPPRESS, help=argparse.SUPPRESS)
            for positional in positionals:
                sub.add_argument(positional, metavar=positional.upper())
            return sub

        month: dict[str, Any] = {"metavar": "YYYY-MM", "type": commands.month}
        step("status", "list the cohorts (the default)")
        step("propose", "give a cohort to each account that has none")
        step("move", "put accounts in a cohort, new or old", "cohort").add_argument(
            "codes", metavar="ACCOUNT", nargs="+"
        )
        step("left", "mark a former customer, with its last month", "account").add_argument("last", **month)
        step("returned", "give a former customer back to the legacy biller", "account")
        step("findings", "list what the import found, as CSV")
        step("note", "write a finding's migration note", "finding", "text")
        step("dual-run", "start a cohort's dual run", "cohort")
        step("compare", "compare last month, and print the drift as CSV", "cohort").add_argument("--period", **month)
        step("fix", "adopt the plan change that removes an account's drift", "account").add_argument(
            "--period", **month
        )
        step("confirm-dashboard", "confirm Stripe's Dashboard settings").add_argument("--yes", action="store_true")
        step("gate", "run the preflight and show the gate; exits 1 if it is shut", "cohort")
        step("go-live", "bill a cohort from next month, if its gate is open", "cohort")
        step("rollback", "give a cohort back from next month", "cohort").add_argument("--reason", required=True)
        step("billers", "print who bills each account in a month, as CSV").add_argument("period", **month)
        step("retire", "end rollback for good").add_argument("--confirm", metavar="PHRASE", default="")

    def handle(self, *args: Any, **options: Any) -> None:
        self.options, self.seller = options, self.merchant(options)
        getattr(self, "do_" + (options["step"] or "status").replace("-", "_"))()

    @property
    def by(self) -> dict[str, Any]:
        return {"actor": audit.COMMAND_LINE, "now": clock.now()}

    @property
    def cohort(self) -> Cohort:
        """By its name, or by a first word such as the number of a proposed one."""
        name, known = self.options["cohort"].casefold(), list(Cohort.objects.filter(merchant=self.seller))
        found = [cohort for cohort in known if cohort.name == self.options["cohort"]] or [
            cohort for cohort in known if f"{cohort.name.casefold()} ".startswith(f"{name} ")
        ]
        if len(found) != 1:
            names = ", ".join(repr(cohort.name) for cohort in known) or "none; run `meterbook import_legacy` first"
            raise Refusal(f"No one cohort is called {self.options['cohort']!r}. There is: {names}.")
        return found[0]

    @property
    def account(self) -> Account:
        if account := legacy_accounts(self.seller.pk).filter(code=self.options["account"]).first():
            return account
        raise Refusal(f"The legacy biller has no account {self.options['account']!r}.")

    def do_status(self) -> None:
        rows = [
            (row.name, row.state, members(row).count(), row.dual_run_from, row.live_from)
            for row in Cohort.objects.filter(merchant=self.seller)
        ]
        self.stdout.write(to_csv(["cohort", "state", "accounts", "dual_run_from", "live_from"], rows), ending="")
        if retired_at := cutover_of(self.seller.pk).retired_at:
            self.note(f"The legacy biller was retired on {retired_at:%Y-%m-%d}.")
        elif not rows:
            self.note("There are no cohorts. Start with `meterbook import_legacy DIR`.")

    def do_propose(self) -> None:
        self.note(f"Accounts given a cohort: {cohorts.propose(merchant=self.seller, **self.by):,}.")
        self.do_status()

    def do_move(self) -> None:
        try:
            name = self.cohort.name
        except Refusal:
            name = self.options["cohort"]
        cohort = cohorts.move_accounts(merchant=self.seller, codes=self.options["codes"], name=name, **self.by)
        self.stdout.write(f"Accounts in {cohort}: {members(cohort).count():,}.")

    def do_left(self) -> None:
        cohorts.mark_left(account_id=self.account.pk, last_period=self.options["last"], **self.by)
        self.stdout.write(f"Nobody bills {self.account} after {self.options['last'].label}.")

    def do_returned(self) -> None:
        starts = cohorts.mark_returned(account_id=self.account.pk, **self.by)
        self.stdout.write(f"The legacy biller bills {self.account} from {starts.label}.")

    def do_findings(self) -> None:
        findings.find_custom(self.seller, legacy_accounts(self.seller.pk), clock.now())
        rows = Finding.objects.filter(merchant=self.seller).values_list("pk", "code", "kind", "detail", "note")
        self.stdout.write(to_csv(["finding", "account_id", "kind", "detail", "note"], rows), ending="")

    def do_note(self) -> None:
        known = {str(finding.pk): finding for finding in Finding.objects.filter(merchant=self.seller)}
        if not (finding := known.get(self.options["finding"])):
            raise Refusal(f"There is no finding {self.options['finding']!r}. `meterbook cutover findings` lists them.")
        findings.write_note(finding_id=finding.pk, note=self.options["text"], **self.by)
        self.stdout.write(f"Noted: {finding}.")

    def do_dual_run(self) -> None:
        cohort = cohorts.start_dual_run(cohort_id=self.cohort.pk, **self.by)
        self.stdout.write(f"{cohort} is in a dual run. Its first full month is {cohort.dual_run_from}.")

    def do_compare(self) -> None:
        cohort, period = self.cohort, self.options["period"] or self.seller.period_at(clock.now()).previous
        self._compare(dual_run.to_compare(cohort, period, clock.now()), period)
        compared = Comparison.objects.filter(account__in=members(cohort), period=period)
        self.stdout.write(exports.comparisons_csv(compared), ending="")
        for row in compared.exclude(cause="").select_related("account"):
            self.note(f"{row.account}: {row.explanation}")

    def _compare(self, accounts: Sequence[Account], period: str) -> None:
        if not accounts:
            return
        with refusals(stripe.StripeError), commands.progress_bar("Comparing", len(accounts), "account") as bar:
            for account in accounts:
                try:
                    dual_run.compare(account_id=account.pk, period=period, now=clock.now())
                except work.Later:
                    raise Refusal("Stripe is limiting our calls. Run this again to carry on.") from None
                bar.update()

    def do_fix(self) -> None:
        account, period = self.account, self.options["period"] or self.seller.period_at(clock.now()).previous
        if not (comparison := account.comparisons.filter(period=period).first()):
            raise Refusal(f"{period.label} has not been compared for {account}.")
        plan = dual_run.adopt_legacy_pricing(comparison_id=comparison.pk, **self.by)
        self._compare([account], period)
        self.stdout.write(f"{account} is on {plan} from {period.label}.")

    def do_confirm_dashboard(self) -> None:
        for setting in DASHBOARD_SETTINGS:
            self.stdout.write(f"- {setting}")
        if not self.options["yes"]:
            raise Refusal("Check these in Stripe's Dashboard, then run this again with --yes.")
        gate.confirm_dashboard(merchant=self.seller, **self.by)
        self.stdout.write("Confirmed.")

    def do_gate(self) -> None:
        if self.cohort.state == Cohort.State.MIGRATED:
            self.stdout.write(f"{self.cohort} has passed its gate.")
            return
        self._prepare_gate()
        if not self._show(gate.checks(self.cohort, clock.now())):
            raise Refusal(f"The gate of {self.cohort} is shut.")
        self.stdout.write(f"The gate of {self.cohort} is open.")

    def _prepare_gate(self) -> None:
        cohort, period = self.cohort, self.seller.period_at(clock.now()).previous
        if cohort.state == Cohort.State.DUAL_RUN:
            self._compare(dual_run.to_compare(cohort, period, clock.now()), period)
        preflight.run(cohort_id=cohort.pk, **self.by)
        deadline = time.monotonic() + WEBHOOK_WAIT_SECONDS
        while gate.awaits_webhook(cutover_of(self.seller.pk), clock.now()) and time.monotonic() < deadline:
            time.sleep(0.25)

    def _show(self, checks: Sequence[Check]) -> bool:
        for check in checks:
            self.stdout.write(f"{'ok  ' if check.is_passed else 'FAIL'}  {check.name}")
            for problem in check.problems:
                self.stdout.write(f"        {problem}")
        return all(check.is_passed for check in checks)

    def do_go_live(self) -> None:
        first = moves.go_live(cohort_id=self.cohort.pk, **self.by)
        self.stdout.write(f"Meterbook bills {self.cohort} from {first.label}.")
        self.note(f"The legacy biller must still invoice {first.previous.label}, and no later month.")

    def do_rollback(self) -> None:
        first = moves.roll_back(cohort_id=self.cohort.pk, reason=self.options["reason"], **self.by)
        self.stdout.write(f"The legacy biller bills {self.cohort} from {first.label}.")

    def do_billers(self) -> None:
        self.stdout.write(exports.billers_csv(self.seller, self.options["period"]), ending="")

    def do_retire(self) -> None:
        moves.retire(merchant=self.seller, confirmation=self.options["confirm"], **self.by)
        self.stdout.write("The legacy biller is retired.")
