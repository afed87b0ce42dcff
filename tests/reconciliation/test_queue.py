"""The queue, its alerts, its pages and its command, with a check whose findings the test dictates."""

import json

import pytest
from django.core.management import call_command
from django_q.models import Schedule

from core import clock, work
from core.errors import Refusal
from core.models import Alert, AuditEntry, Merchant
from reconciliation.admin.parts import overview_url
from reconciliation.kinds import Area
from reconciliation.models import Discrepancy, Run
from reconciliation.services import runs
from reconciliation.services.checks import PARTS
from reconciliation.services.findings import Checked, Finding
from tests.backoffice import Operator, text_of


@pytest.fixture
def results(monkeypatch, operator):
    results = {area: Checked("Nothing", []) for area in Area.values}

    def part(area):
        def check(context):
            if isinstance(results[area], Exception):
                raise results[area]
            return results[area]

        return {"Documents": check}

    for area in Area.values:
        monkeypatch.setitem(PARTS, area, part(area))
    return results


@pytest.fixture
def run(results):
    def run(result, area="books"):
        results[area] = Checked("Some", result) if isinstance(result, list) else result
        return runs.run_check(merchant=Merchant.default(), area=area, actor="test", now=clock.now())

    return run


def short(actual=90_00):
    return Finding("books_altered", "r1", "<b>Acme</b>", currency="USD", expected_minor=100_00, actual_minor=actual)


def state():
    return Discrepancy.objects.get().state


def test_it_keeps_its_identity_and_closes_only_when_looked_at_again(run, set_time):
    assert (run([short()]).opened, run([short()]).opened) == (1, 0)
    assert Alert.objects.get().title == "QuickBooks: $10.00 does not reconcile"

    assert run(Refusal("QuickBooks could not be reached.")).outcome == "not_checked"
    run(Checked("Other days", [], covers=lambda row: False))
    run([], area="cash")
    assert state() == "open"

    set_time("2026-03-19 09:00")
    assert (run([]).closed, state()) == (1, "resolved")
    assert not Alert.objects.filter(resolved_at=None).exists()

    set_time("2026-03-18 09:00")
    run([short()])  # a slow run that began earlier
    assert state() == "resolved"
    set_time("2026-03-20 09:00")
    run([short()])
    assert state() == "open"


def test_an_accepted_one_stays_accepted_until_its_values_change(run, operator):
    run([short()])
    row = Discrepancy.objects.get()
    assert "Assigned to ada" in operator.does(row, "assign")
    assert "<b>Acme</b>" in operator.reads(Discrepancy, show="mine")
    assert "note" in operator.is_refused(row, "accept", note=" ")
    assert "Accepted by ada A goodwill discount" in operator.does(row, "accept", note="A goodwill discount")
    assert Alert.objects.get().resolved_at

    assert (run([short()]).outcome, state()) == ("clean", "accepted")
    run([short(80_00)])
    assert state() == "open"
    assert Alert.objects.filter(resolved_at=None).count() == 1
    assert AuditEntry.objects.filter(summary__contains="A goodwill discount").exists()

    url, form = operator.opens(row, "accept")
    run([short(70_00)])
    assert "changed since you opened" in text_of(operator.client.post(url, form | {"note": "Fine"}))
    operator.does(row, "accept", note="Fine")
    assert "Reopened" in operator.does(row, "reopen")
    assert Operator.who_may("view_discrepancy").client.post(url, form | {"note": "Fine"}).status_code == 403


@pytest.mark.parametrize(
    ("counts", "severity"),
    [([5], None), ([6], "warning"), ([10], "warning"), ([4, 4, 3], "error"), ([50], "error"), ([30, 21], "critical")],
)
def test_mirror_differences_alert_by_how_many_there_are(run, counts, severity):
    for number, count in enumerate(counts):
        run([Finding("mirror_invoice", f"{number}:{n}", "Invoice", is_repaired=True) for n in range(count)], "mirror")
    assert Alert.objects.values_list("severity", flat=True).first() == severity


def test_the_page_never_calls_an_unread_or_old_check_clean(run, results, operator, set_time):
    assert "0 of 4 4 not fully checked" in operator.reads(overview_url())
    results["books"], results["cash"] = Checked("Some", [short()]), Refusal("Stripe could not be reached.")
    assert "The checks are running" in operator.does(Run, "run")
    work.drain()

    page = operator.reads(overview_url())
    assert "Checks clean 2 of 4" in page
    assert "Not checked: Stripe could not be reached." in page
    assert "Altered in QuickBooks <b>Acme</b> $100.00 Stripe $90.00 QuickBooks -$10.00" in page
    assert "1 discrepancy is open" in operator.reads("/admin/")
    assert "Stripe could not be reached" in operator.reads(Run.objects.get(area="cash"))

    set_time("2026-03-20 09:00")
    run([])
    page = operator.reads(overview_url())
    assert "Checks clean 1 of 4" in page
    assert "It is overdue" in page
    assert "Time to resolve 3 days" in page
    assert Operator.who_may("view_account").client.get(overview_url()).status_code == 403


def test_the_command_exits_by_what_it_found(results, capsys):
    call_command("reconcile")
    assert capsys.readouterr().out.endswith("Open discrepancies: 0.\n")

    results["cash"] = Refusal("Stripe could not be reached.")
    with pytest.raises(SystemExit, match="3"):
        call_command("reconcile")
    assert "NOT CHECKED. Documents: Stripe could not be reached." in capsys.readouterr().out

    results["books"] = Checked("Some", [short()])
    with pytest.raises(SystemExit, match="1"):
        call_command("reconcile", "--json")
    printed = json.loads(capsys.readouterr().out)
    wanted = {"id": Discrepancy.objects.get().pk, "kind": "books_altered", "difference_minor": -10_00}
    assert wanted.items() <= printed["open"][0].items()
    assert [gap["check"] for gap in printed["not_checked"]] == ["cash"]


def test_the_schedules_install_themselves_and_a_failed_daily_check_tries_again(results, set_time):
    schedules = Schedule.objects.filter(name__contains="Reconcile")
    assert sorted(schedules.values_list("minutes", flat=True)) == [60, 1440, 1440, 1440]

    results["cash"] = Refusal("Stripe could not be reached.")
    work.enqueue_scheduled("reconciliation.cash")
    work.drain()
    results["cash"] = Checked("Some", [])
    set_time("2026-03-17 10:00")
    work.drain()
    assert list(Run.objects.values_list("outcome", flat=True)) == ["clean", "not_checked"]
