"""Going live, rolling back and retiring the legacy biller.

A move changes who bills each account from next month, for the whole cohort in one transaction. Workers then start or
end the subscriptions from those rows, so a crash loses nothing. A month's fee, usage and charges all belong to that
month's biller, whenever each is invoiced.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import Max

from billing.models import Account, Biller
from billing.selectors import accounts as selectors
from billing.services import terms
from core import audit
from core.errors import BadField, Refusal
from core.models import Merchant
from core.periods import Period
from cutover.models import Cohort, Cutover, Finding, LegacyAccount
from cutover.selectors.cohorts import billers_from, cutover_of, legacy_accounts, members, still_legacy
from cutover.selectors.months import month_of
from cutover.services import cohorts, gate, preflight
from cutover.services.preflight import Check
from invoices.archive import verify
from invoices.models import Invoice

State = Cohort.State
RETIREMENT_PHRASE = "retire the legacy biller"
VERIFIED_WITHIN = timedelta(days=7)


class Blocked(Refusal):
    def __init__(self, heading: str, checks: Sequence[Check]) -> None:
        problems = [f"{check.name}: {problem}" for check in checks for problem in check.problems]
        more = [f"And {len(problems) - 20:,} more."] if len(problems) > 20 else []
        super().__init__("\n".join([heading, *problems[:20], *more]))


def go_live(*, cohort_id: int, actor: str, now: datetime) -> Period:
    """Run the preflight again, and if the gate is open bill the cohort from next month. Not inside a transaction."""
    _refuse_if_migrated(Cohort.objects.get(pk=cohort_id))
    preflight.run(cohort_id=cohort_id, actor=actor, now=now)
    with transaction.atomic():
        cohort = cohorts.locked(cohort_id)
        _refuse_if_migrated(cohort)
        accounts, first = preflight.moving(cohort, now), cohort.merchant.period_at(now).next
        for account in accounts:
            terms.lock_account(account.pk)
        checks = gate.checks(cohort, now)
        if not all(check.is_passed for check in checks):
            raise Blocked(f"The gate of {cohort} is shut.", checks)
        for account in accounts:
            defaults = {"merchant_id": account.merchant_id, "live_from": first}
            LegacyAccount.objects.update_or_create(account=account, defaults=defaults)
            _hand_over(account, Biller.LEGACY, Biller.METERBOOK, first, f"{cohort} went live", actor, now)
        cohort.state, cohort.live_from = State.MIGRATED, first
        cohort.save()
        after = {"accounts": [account.code for account in accounts], "passed": [check.name for check in checks]}
        summary = f"Meterbook bills {cohort} from {first.label}"
        audit.record("cohort.went_live", summary, target=cohort, actor=actor, now=now, after=after)
    return first


def _refuse_if_migrated(cohort: Cohort) -> None:
    if cohort.state == State.MIGRATED:
        raise Refusal(f"{cohort} is migrated already.")


@transaction.atomic
def roll_back(*, cohort_id: int, reason: str, actor: str, now: datetime) -> Period:
    """Give the cohort back from next month. Stripe has billed this month's fee, so we bill this month's usage too."""
    cohort = cohorts.locked(cohort_id)
    if cutover_of(cohort.merchant_id).retired_at:
        raise Refusal("The legacy biller has been retired, so there is nothing to roll back to.")
    if cohort.state != State.MIGRATED or cohort.live_from is None:
        raise Refusal(f"{cohort} has not gone live.")
    if not reason.strip():
        raise BadField("reason", "say why, for the audit log")
    first = cohort.merchant.period_at(now).next
    for key in members(cohort).values_list("pk", flat=True):
        _hand_over(terms.lock_account(key), Biller.METERBOOK, Biller.LEGACY, first, reason, actor, now)
    LegacyAccount.objects.filter(account__in=members(cohort)).update(live_from=None)
    if cohort.live_from < first:  # otherwise it never left, and its dual run goes on
        cohort.dual_run_from = first
    cohort.state, cohort.live_from = State.DUAL_RUN, None
    cohort.save()
    summary = f"The legacy biller bills {cohort} from {first.label}. {reason}"
    audit.record("cohort.rolled_back", summary, target=cohort, actor=actor, now=now)
    return first


def _hand_over(
    account: Account, giver: Biller, taker: Biller, first: Period, reason: str, actor: str, now: datetime
) -> None:
    """A new term hides all earlier ones from its month on, so a planned cancellation is stated again after it."""
    planned = billers_from(account, first)
    while planned and planned[0][1] is not giver:
        del planned[0]
    for starts, biller in planned:
        biller, why = (taker, reason) if biller is giver else (biller, "As planned before")
        terms.set_biller(account_id=account.pk, biller=biller, starts=starts, reason=why, actor=actor, now=now)


def retirement_checks(merchant: Merchant, now: datetime) -> list[Check]:
    month, accounts = merchant.period_at(now), list(legacy_accounts(merchant.pk))
    left_behind = [
        f"{name or 'Accounts in no cohort'}: the legacy biller still bills {_some(codes)}."
        for name, codes in _by_cohort(still_legacy(accounts, month)).items()
    ]
    unknown = Finding.objects.filter(merchant=merchant, kind=Finding.Kind.UNKNOWN_ACCOUNT, note="")
    return [
        Check("Every cohort is migrated", left_behind if accounts else ["No account came from a legacy biller."]),
        Check("Its last months are invoiced", list(_last_invoices(accounts, month))),
        Check("Unknown accounts have notes", [f"{finding}: {finding.detail}" for finding in unknown]),
        Check("The archive is verified", list(_archive(merchant, now))),
    ]


def _some(codes: Sequence[str]) -> str:
    return ", ".join(codes[:5]) + (f" and {len(codes) - 5:,} more" if len(codes) > 5 else "")


def _by_cohort(accounts: Sequence[Account]) -> dict[str, list[str]]:
    names = sorted({account.cohort for account in accounts})
    return {name: [account.code for account in accounts if account.cohort == name] for name in names}


def _last_invoices(accounts: Sequence[Account], month: Period) -> Iterator[str]:
    """It bills in arrears, so it still has an invoice to issue after an account has gone live."""
    live = LegacyAccount.objects.filter(account__in=accounts, live_from__lte=month)
    live_from = dict(live.values_list("account_id", "live_from"))
    for account in accounts:
        if first := live_from.get(account.pk):
            last = month_of(account, first.previous)
            is_legacy = selectors.biller_of(account, first.previous) is Biller.LEGACY
            if is_legacy and last and last.ours_minor and not last.bills:
                yield f"{account} has no legacy invoice for {first.previous.label}. Issue it, and import it."


def _archive(merchant: Merchant, now: datetime) -> Iterator[str]:
    run = verify.latest(merchant.pk)
    newest = Invoice.objects.filter(merchant=merchant, biller=Biller.LEGACY).aggregate(at=Max("recorded_at"))["at"]
    if run is None or now - run.started_at > VERIFIED_WITHIN:
        yield "It has not been verified in the last week."
    elif run.faults:
        yield f"Changed or missing files: {run.faults:,}."
    elif newest and newest > run.covers_until:
        yield "Legacy invoices have come since the export that was verified. Export it, then verify it."


@transaction.atomic
def retire(*, merchant: Merchant, confirmation: str, actor: str, now: datetime) -> None:
    cohorts.lock(merchant)
    if cutover_of(merchant.pk).retired_at:
        raise Refusal("The legacy biller has been retired already.")
    checks = retirement_checks(merchant, now)
    if not all(check.is_passed for check in checks):
        raise Blocked("The legacy biller cannot be retired yet.", checks)
    if confirmation.strip().casefold() != RETIREMENT_PHRASE:
        raise BadField("confirm", f"this ends rollback for good; type “{RETIREMENT_PHRASE}”")
    row, _ = Cutover.objects.update_or_create(merchant=merchant, defaults={"retired_at": now})
    audit.record("cutover.retired", "Retired the legacy biller", target=row, actor=actor, now=now)
