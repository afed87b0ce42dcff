"""Billing a user's own files from their first month to their last, in a throwaway database and sandbox."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

from django.db import transaction
from django.db.models import Q

from billing import jobs
from billing.models import Account
from core import imports, money, work
from core.errors import Refusal
from core.models import Alert, Merchant, Work
from core.periods import Period
from core.tables import BadFile, ReadOptions, Row, Table, fold
from invoices.models import Correction, Invoice
from sandbox.simulation import payers
from sandbox.simulation.customers import Customers
from sandbox.simulation.driver import Driver
from sandbox.simulation.legacy import Legacy
from sandbox.stripe.currencies import MAXIMUM_CHARGE

ACTOR = "rehearsal"
SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
# A month's totals arrive this long after it ends, inside Stripe's grace period of 72 hours.
USAGE_DELAY = timedelta(hours=6)
SETTLED_AFTER = timedelta(days=3, hours=6)
REVIEWED_AFTER = timedelta(hours=3)
# Every month up to a late total is billed, so a mistyped year would run for hours.
LATEST_MONTHS = 60
MOST_YEARS_ON = 5


@dataclass(frozen=True)
class Files:
    legacy: Legacy
    plans: Table | None
    accounts: Table
    usage: Table | None
    charges: Table | None
    pays_after_days: dict[str, int | None] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path, options: ReadOptions) -> "Files":
        """Read them all before refusing any, so that one run names every problem."""
        tables: dict[str, Table | None] = {}
        problems = []
        find_file(folder, "accounts")  # refuses what is no folder
        legacy = Legacy.read(folder, options)
        for name in ("plans", "accounts", "usage", "charges"):
            path = find_file(folder, name)
            if legacy.has_pricing and (name == "plans" or name in legacy.tables):
                tables[name] = legacy.tables.get(name)
                continue
            try:
                tables[name] = imports.get(name).read(path, options) if path else None
            except BadFile as refusal:
                problems.append(str(refusal))
            if path is None and name in ("plans", "accounts"):
                problems.append(f"{folder} has no {name}.csv or {name}.xlsx.")
        try:
            path = find_file(folder, "payers")
            pays_after_days = payers.read(path, tables.get("accounts"), options) if path else {}
        except BadFile as refusal:
            problems.append(str(refusal))
        if problems:
            raise Refusal("\n".join(problems))
        return cls(legacy, **tables, pays_after_days=pays_after_days)  # type: ignore[arg-type]

    @property
    def months(self) -> list[Period]:
        starts = [row["start"] for row in self.accounts]
        if not starts:
            return []
        dated = (self.usage, self.charges, self.legacy.invoices)
        mentioned = [row["period"] for table in dated if table is not None for row in table]
        return list(min(starts).through(max(mentioned or starts)))


def find_file(folder: Path, name: str) -> Path | None:
    if not folder.is_dir():
        raise Refusal(f"{folder} is not a folder. Give one that holds plans.csv, accounts.csv and usage.csv.")
    found = sorted(
        path for path in folder.iterdir() if fold(path.stem) == fold(name) and path.suffix.lower() in SUFFIXES
    )
    if len(found) > 1:
        raise Refusal(f"{folder} holds both {found[0].name} and {found[1].name}. Keep one of them.")
    return found[0] if found else None


class Rehearsal:
    def __init__(self, files: Files, driver: Driver, note: Callable[[str], object]) -> None:
        self.files, self.driver, self.note = files, driver, note
        self.merchant = Merchant.default()
        self.customers = Customers(files.pays_after_days)

    def run(self, until: date | None, on_month: Callable[[Period], object]) -> None:
        months = self.files.months
        if until and months and until < (begins := months[0].starts_at(UTC).date()):
            raise Refusal(f"--until {until} is before billing begins, on {begins}.")
        if until and months and until.year > months[-1].ends_at(UTC).year + MOST_YEARS_ON:
            raise Refusal(f"--until {until} is more than {MOST_YEARS_ON} years after the last month, {months[-1]}.")
        self.driver.jump_to((months[0].starts_at(UTC) if months else self.driver.now) - timedelta(hours=1))
        self._import()
        if not months:
            return
        self.driver.stripe.configure(largest_invoice=money.MAX_MINOR)
        self._open_in_stripe()
        self.driver.each_day += [self.customers.decline_late_payers, self.customers.pay_what_is_due]

        end = datetime.combine(until, time.max, UTC) if until else months[-1].ends_at(UTC) + SETTLED_AFTER
        arrivals = self._arrivals(months[-1])
        end = end if until else max([end, *(moment + REVIEWED_AFTER for moment in arrivals.values())])
        steps: list[tuple[datetime, Callable[[], object]]] = []
        for month in months:
            steps.append((month.ends_at(UTC) + SETTLED_AFTER, lambda month=month: on_month(month)))  # type: ignore[misc]
        for moment in set(arrivals.values()):
            steps.append((moment, lambda moment=moment: self._receive_usage(arrivals, moment)))  # type: ignore[misc]
        for moment, step in sorted(steps, key=lambda pair: pair[0]):
            if moment <= end:
                self.driver.run_until(moment)
                step()
        self.driver.run_until(end)
        if not until:
            self._run_until_corrected()
        self._refuse_if_stuck()
        for invoice in Invoice.objects.filter(amount_due_minor__gt=MAXIMUM_CHARGE).select_related("account")[:20]:
            amount = money.display(invoice.amount_due_minor, invoice.currency)
            self.note(f"{invoice.account}, {invoice}: Stripe may refuse {amount}, which has more than 8 digits.")

    def _import(self) -> None:
        if any(row["stripe_customer_id"] for row in self.files.accounts if "stripe_customer_id" in row.values):
            self.note("The sandbox has none of your Stripe customers, so stripe_customer_id is ignored.")
            for row in self.files.accounts:
                row.values["stripe_customer_id"] = ""
        others = [table for table in (self.files.usage, self.files.charges) if table is not None]
        self.files.legacy.prepare(self.files.accounts, others, self.driver.now, self.note)
        for name in ("plans", "accounts", "charges"):
            if (table := getattr(self.files, name)) is not None:
                self._apply(name, table, say=True)
        if self.files.usage is not None:
            with transaction.atomic():  # a bad row must not come to light only after hours of billing
                self._apply("usage", self.files.usage, say=True)
                transaction.set_rollback(True)
        for notice in self.files.legacy.import_invoices(self.driver.now, dry_run=True):
            self.note(notice)

    def _apply(self, name: str, table: Table, *, say: bool = False) -> None:
        result = imports.get(name).apply(table, merchant=self.merchant, actor=ACTOR, now=self.driver.now)
        for notice in result.notices if say else ():
            self.note(notice)

    def _open_in_stripe(self) -> None:
        work.enqueue(jobs.SYNC_MERCHANT, self.merchant, merchant_id=self.merchant.pk)
        self.driver.settle()
        for account in Account.objects.filter(collection=Account.Collection.AUTO).exclude(stripe_customer_id=""):
            self.customers.save_payment_method(account)

    def _arrivals(self, last_month: Period) -> dict[int, datetime]:
        """When each row of usage arrives, by its number."""
        rows = list(self.files.usage or ())
        dated: dict[tuple[str, ...], datetime] = {}
        for row in rows:
            if row["received"] and Period.of(row["received"]) > last_month.shift(LATEST_MONTHS):
                raise Refusal(
                    f"Usage row {row.number} is received on {row['received']}, more than {LATEST_MONTHS} months after "
                    f"the last period, {last_month}. Check the year."
                )
            if row["received"]:
                dated[_key(row)] = min(_arrival(row), dated.get(_key(row), _arrival(row)))
        # As in an import, a row with no date came first. So it must not arrive after a dated one and replace that.
        return {
            row.number: _arrival(row)
            for row in rows
            if row["received"] or _arrival(row) < dated.get(_key(row), datetime.max.replace(tzinfo=UTC))
        }

    def _run_until_corrected(self) -> None:
        """A correction waits for the next invoice, and a credit note may have to wait for the line that it credits."""
        for _ in range(3):
            unbilled = Q(state=Correction.State.DUE) | Q(state=Correction.State.CHARGED, charge__lines=None)
            if not Correction.objects.filter(unbilled).exists():
                break
            month = Period.of(self.driver.now - SETTLED_AFTER)
            self.driver.run_until(month.ends_at(UTC) + SETTLED_AFTER)
        for row in Correction.objects.filter(state__in=[Correction.State.HELD, Correction.State.DUE]):
            self.note(f"{row.account}: {row} is not billed, because it needs a person. {row.doubt}")

    def _receive_usage(self, arrivals: dict[int, datetime], moment: datetime) -> None:
        assert self.files.usage is not None
        self._apply("usage", self.files.usage.where(lambda row: arrivals.get(row.number) == moment))

    def _refuse_if_stuck(self) -> None:
        if failed := Work.objects.exclude(cause="")[:20]:
            causes = "".join(f"\n  {work.label_of(row.job)}, {row.subject_label}: {row.cause}" for row in failed)
            raise Refusal(f"Some of the work could not be done, so the figures would be incomplete.{causes}")
        if unissued := Alert.objects.filter(key__startswith="finalization:", resolved_at=None)[:20]:
            causes = "".join(f"\n  {alert.title}. {alert.detail.splitlines()[0]}" for alert in unissued)
            raise Refusal(f"Some invoices could not be issued, so the figures would be incomplete.{causes}")


def _key(row: Row) -> tuple[str, ...]:
    return row["account_id"], row["period"], row["usage_type"]


def _arrival(row: Row) -> datetime:
    if row["received"]:
        return datetime.combine(row["received"], time(12), UTC)
    return row["period"].ends_at(UTC) + USAGE_DELAY
