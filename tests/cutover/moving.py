"""Steps that the cutover's stories share."""

import io
from datetime import timedelta

from django.core.management import call_command

from billing.models import Account
from cutover.models import Cohort
from cutover.services import gate, preflight
from invoices.archive.export import export
from tests.cutover.files import account, load


def cutover(*arguments):
    out = io.StringIO()
    call_command("cutover", *arguments, stdout=out, stderr=io.StringIO())
    return out.getvalue()


def wait(story):
    """For webhooks, which come a few seconds late."""
    story.driver.run_for(timedelta(minutes=1))


def get(code):
    return Account.objects.get(code=code)


def shut_by(story, name):
    """Run the preflight, and give the gate's problems."""
    key = Cohort.objects.get(name=name).pk
    preflight.run(cohort_id=key, **story.by)
    wait(story)
    return [problem for check in gate.checks(Cohort.objects.get(pk=key), story.now) for problem in check.problems]


def get_ready(story):
    export(merchant=story.merchant, now=story.now)
    gate.confirm_dashboard(merchant=story.merchant, **story.by)


def ready_cohort(story, **details):
    """Account 1 of cohort A pays 100.00 a month and 0.10 a unit. It is 2 March, and February had no drift."""
    load(accounts=[account(1, "A", **details)], fees=["1,Pro,Platform,100"], tiers=["1,ST,,0.10"])
    cutover("dual-run", "A")
    story.down_until("2026-03-02 13:00")
    load(usage=["1,2026-02,ST,50"], invoices=["feb,1,L2,2026-02,2026-03-02,105,paid"])
    cutover("compare", "A")
    get_ready(story)
    return shut_by(story, "A")
