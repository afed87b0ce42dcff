"""Running the checks: on their schedules, from the command and from the button."""

import logging
from datetime import datetime, timedelta

import stripe
from django.db import transaction

from core import audit, work
from core.errors import Refusal
from core.models import Merchant
from reconciliation.kinds import EVERY, Area
from reconciliation.models import Progress, Run
from reconciliation.services import alerting, discrepancies
from reconciliation.services.checks import PARTS
from reconciliation.services.findings import Checked, Context, NotSetUp

log = logging.getLogger(__name__)

ON_REQUEST = "reconciliation.run"
KEEP_CLEAN_HOURLY_RUNS = timedelta(days=35)
RETRY_AFTER = timedelta(hours=1)


def run_check(*, merchant: Merchant, area: str, actor: str, now: datetime) -> Run:
    """A part whose source cannot be read is not checked: it closes nothing, and the other parts carry on."""
    context = Context(merchant, now)
    checked: dict[str, Checked] = {}
    gaps: list[dict[str, object]] = []
    for part, check in PARTS[area].items():
        try:
            checked[part] = check(context)
        except Exception as error:
            gaps.append({"part": part, "reason": _reason(error), "is_failure": not isinstance(error, NotSetUp)})
        else:
            gaps += [{"part": part, "reason": reason, "is_failure": False} for reason in checked[part].left_out]

    with transaction.atomic():
        Progress.objects.select_for_update().get(pk=context.progress.pk)  # runs record one after another
        summaries = [{"part": part, "summary": result.summary} for part, result in checked.items()]
        run = Run(merchant=merchant, area=area, at=now, started_by=actor[:200], checked=summaries, not_checked=gaps)
        changes = discrepancies.record(run, checked)
        run.found, run.opened, run.closed = len(changes.found), len(changes.opened), len(changes.closed)
        run.outcome = Run.Outcome.DIFFERENCES if run.found else Run.Outcome.NOT_CHECKED if gaps else Run.Outcome.CLEAN
        run.save()
        alerting.tell(run, changes.opened)
        uneventful = Run.objects.filter(merchant=merchant, area=Area.MIRROR, outcome=Run.Outcome.CLEAN, closed=0)
        uneventful.filter(at__lt=now - KEEP_CLEAN_HOURLY_RUNS).delete()
    return run


def run_all(*, merchant: Merchant, actor: str, now: datetime) -> list[Run]:
    return [run_check(merchant=merchant, area=area, actor=actor, now=now) for area in Area.values]


def _reason(error: Exception) -> str:
    if isinstance(error, Refusal):
        return str(error)
    if isinstance(error, stripe.APIConnectionError):
        return "Stripe could not be reached."
    if isinstance(error, stripe.StripeError):
        return f"Stripe could not be read: {error.user_message or error}"
    log.error("A reconciliation check failed", exc_info=error)
    return f"The check failed with {type(error).__name__}: {error}"


def ask_to_run(*, merchant: Merchant, actor: str) -> None:
    work.enqueue(run_when_asked, merchant, merchant_id=merchant.pk, actor=actor[:200])


@work.job(ON_REQUEST, "Reconcile now")
def run_when_asked(*, merchant_id: int, actor: str, now: datetime) -> None:
    run_all(merchant=Merchant.objects.get(pk=merchant_id), actor=actor, now=now)


def _schedule(area: Area) -> None:
    @work.job(f"reconciliation.{area.value}", f"Reconcile: {area.label}", every=EVERY[area])
    def run_on_schedule(*, merchant_id: int, now: datetime) -> None:
        run = run_check(merchant=Merchant.objects.get(pk=merchant_id), area=area.value, actor=audit.SYSTEM, now=now)
        if run.has_failed and EVERY[area] > RETRY_AFTER:
            raise work.Later(now + RETRY_AFTER)


for _area in Area:
    _schedule(_area)
