from collections import Counter
from contextlib import suppress
from datetime import timedelta
from types import SimpleNamespace

import pytest
from django.db import transaction
from django_q.models import OrmQ, Schedule
from django_q.scheduler import scheduler
from django_q.signing import SignedPackage

from config import schedules
from core import clock, work
from core.errors import Refusal
from core.models import AuditEntry, Merchant, Work
from core.work import registry, runner, turns
from tests.threads import at_once


class Killed(BaseException):
    """Ends a job as a kill does: nothing in the runner catches it."""


class Job:
    """A registered job that notes each call and then does the next thing in its script."""

    name = "test.job"

    def __init__(self):
        self.calls, self.script = [], []

    def __call__(self, *, now, **arguments):
        self.calls.append(arguments)
        step = self.script.pop(0) if self.script else None
        if isinstance(step, BaseException):
            raise step
        if step:
            step()


@pytest.fixture
def job(monkeypatch, set_time):
    set_time("2026-01-17 09:00")
    monkeypatch.setitem(registry.JOBS, Job.name, None)
    return work.job(Job.name, "Do the test's job")(Job())


@pytest.fixture
def heard(monkeypatch):
    events = []
    monkeypatch.setattr(work.gave_up, "_receivers", {"test": lambda row, now: events.append("gave up")})
    monkeypatch.setattr(work.recovered, "_receivers", {"test": lambda row, now: events.append("recovered")})
    return events


def test_work_runs_once_and_leaves_no_row(job, merchant):
    work.enqueue(job, merchant, number=1)
    assert (work.drain(), work.drain()) == (1, 0)
    assert job.calls == [{"number": 1}]
    assert work.next_due_at() is None


def test_requests_with_the_same_arguments_share_a_row_and_the_earliest_time_wins(job, merchant, set_time):
    start = clock.now()
    for hours in (3, 1, 2):
        work.enqueue(job, merchant, at=start + timedelta(hours=hours), a=1, b=2)
    work.enqueue(job, merchant, at=start + timedelta(hours=4), b=2, a=1)
    set_time("2026-01-17 09:59:59")
    assert work.drain() == 0
    set_time("2026-01-17 10:00")
    assert work.drain() == 1
    assert not Work.objects.exists()


def test_a_time_in_another_zone_is_the_same_moment(job, merchant, set_time):
    work.enqueue(job, merchant, at=set_time("2026-01-17 18:30+09:00"))
    set_time("2026-01-17 09:29")
    assert work.drain() == 0
    set_time("2026-01-17 09:30")
    assert work.drain() == 1


def test_work_asked_for_during_its_run_runs_once_more_and_never_beside_it(job, merchant):
    def ask_twice():
        work.enqueue(job, merchant)
        work.enqueue(job, merchant)
        beside.append(work.run_next())

    beside = []
    job.script = [ask_twice]
    work.enqueue(job, merchant)
    assert work.drain() == 2
    assert beside == [False]


def test_a_rollback_drops_the_work(job, merchant):
    with pytest.raises(Refusal), transaction.atomic():
        work.enqueue(job, merchant)
        raise Refusal("changed our mind")
    assert work.drain() == 0


def test_failures_back_off_then_give_up_until_an_operator_retries(job, merchant, set_time, heard):
    job.script = [ConnectionError("no route")] * 10
    work.enqueue(job, merchant)
    waits = []
    while work.drain() and (due := work.next_due_at()):
        work.ensure(job, merchant)  # a sweep does not cut the wait short
        waits.append((due - clock.now()).total_seconds())
        assert work.drain() == 0
        set_time(due.isoformat())
    assert waits == [30, 60, 120, 240, 480, 960, 1920, 3600, 3600]

    work.ensure(job, merchant)
    row = Work.objects.get()
    assert (row.state, row.cause, heard) == ("stuck", "ConnectionError: no route", ["gave up"])

    work.retry(work_id=row.pk, actor="ada", now=clock.now())
    assert work.drain() == 1
    assert heard == ["gave up", "recovered"]
    assert AuditEntry.objects.get(action="work.retried").actor == "ada"
    with pytest.raises(Refusal, match="done in the meantime"):
        work.retry(work_id=row.pk, actor="ada", now=clock.now())


def test_a_refusal_gives_up_at_once_and_blocks_nothing_else(job, merchant):
    job.script = [Refusal("The account has no address.")]
    work.enqueue(job, merchant, number=1)
    work.enqueue(job, merchant, number=2)
    assert work.drain() == 2
    assert list(Work.objects.values_list("state", "cause")) == [("stuck", "The account has no address.")]

    work.enqueue(job, merchant, number=1)  # the address has been added
    assert work.drain() == 1
    assert not Work.objects.exists()


def test_a_cause_that_a_database_cannot_hold_is_still_recorded(job, merchant):
    job.script = [Refusal("bad \x00 byte \udcff")]
    work.enqueue(job, merchant)
    work.drain()
    assert Work.objects.get().cause == "bad \\x00 byte \\udcff"


def test_a_refusal_without_words_is_not_taken_for_success(job, merchant):
    job.script = [Refusal()]
    work.enqueue(job, merchant)
    work.drain()
    assert Work.objects.get().state == "stuck"


def test_later_is_no_failure(job, merchant, set_time, heard):
    job.script = [work.Later(clock.now() + timedelta(days=day)) for day in range(1, 16)]
    work.enqueue(job, merchant)
    while work.drain() and (due := work.next_due_at()):
        set_time(due.isoformat())
    assert (len(job.calls), heard, Work.objects.count()) == (16, [], 0)


def test_a_job_that_this_release_lacks_is_shown_as_stuck(merchant):
    work.enqueue("retired.job", merchant)
    work.drain()
    assert Work.objects.get().cause == "This release has no job named retired.job."


def test_a_killed_workers_row_is_taken_when_its_lease_ends(job, merchant, set_time):
    job.script = [Killed()]
    work.enqueue(job, merchant)
    with pytest.raises(Killed):
        work.run_next()
    with pytest.raises(Refusal, match="running at this moment"):
        work.retry(work_id=Work.objects.get().pk, actor="ada", now=clock.now())
    set_time("2026-01-17 09:10:59")
    assert work.drain() == 0
    set_time("2026-01-17 09:11")
    assert work.drain() == 1


def test_the_lease_outlasts_the_queues_timeout(settings):
    assert runner.LEASE.total_seconds() > settings.Q_CLUSTER["timeout"] + 3


def test_a_worker_that_outlives_its_lease_cannot_undo_the_next_workers_outcome(job, merchant, set_time):
    def outlive():
        set_time("2026-01-17 09:12")
        work.run_next()

    job.script = [outlive, Refusal("The second worker's verdict.")]
    work.enqueue(job, merchant)
    work.run_next()
    assert Work.objects.get().cause == "The second worker's verdict."


@pytest.mark.parametrize("first", [Killed(), ConnectionError("once")])
def test_a_job_that_keeps_killing_its_worker_gives_up_and_can_be_retried(job, merchant, set_time, first):
    job.script = [first] + [Killed()] * 20
    work.enqueue(job, merchant)
    for _ in range(15):
        with suppress(Killed):
            work.run_next()
        set_time((clock.now() + runner.LEASE).isoformat())
    row = Work.objects.get()
    assert (len(job.calls), row.state) == (10, "stuck")
    assert "killed" in row.cause

    job.script = []
    work.retry(work_id=row.pk, actor="ada", now=clock.now())
    work.drain()
    assert (len(job.calls), Work.objects.count()) == (11, 0)


def test_a_stopping_worker_finishes_its_job_and_takes_no_other(job, merchant, monkeypatch):
    monkeypatch.setattr(work.stopping, "_receivers", {"test": lambda: bool(job.calls)})
    work.enqueue(job, merchant, number=1)
    work.enqueue(job, merchant, number=2)
    work.run_due()
    assert job.calls == [{"number": 1}]
    assert Work.objects.get().state == "waiting"


@pytest.mark.django_db(transaction=True)
def test_workers_side_by_side_run_each_row_once(job):
    merchant = Merchant.default()
    with transaction.atomic():
        for number in range(40):
            work.enqueue(job, merchant, number=number)
    assert sum(at_once(4, lambda _: work.drain())) == 40
    assert Counter(call["number"] for call in job.calls) == dict.fromkeys(range(40), 1)


@pytest.mark.django_db(transaction=True)
def test_requests_at_the_same_moment_give_one_row(job):
    merchant = Merchant.default()
    at_once(4, lambda _: work.enqueue(job, merchant))
    assert Work.objects.count() == 1


@pytest.mark.django_db(transaction=True)
def test_workers_are_woken_after_the_commit_and_only_as_many_as_there_are(job, settings):
    settings.WORKERS = 2
    merchant = Merchant.default()
    work.enqueue(job, merchant, at=clock.now() + timedelta(hours=1), number=0)
    with transaction.atomic():
        work.enqueue(job, merchant, number=1)
        work.enqueue(job, merchant, number=2)
        assert OrmQ.objects.count() == 0
    assert OrmQ.objects.count() == 1
    for number in range(3, 8):
        work.enqueue(job, merchant, number=number)
    assert [SignedPackage.loads(row.payload)["func"] for row in OrmQ.objects.all()] == ["core.work.run_due"] * 2


@pytest.mark.django_db(transaction=True)
def test_schedules_install_themselves_once_and_ask_for_each_merchants_work(job):
    work.job(Job.name, "Sweep for the test", every=timedelta(minutes=5))(job)
    Merchant.objects.create(slug="second", name="Second")
    Schedule.objects.create(name="Meterbook: A retired sweep", func="gone")
    Schedule.objects.create(name="The user's own", func="theirs", repeats=0)
    schedules.install()
    schedules.install()
    names = Counter(Schedule.objects.values_list("name", flat=True))
    assert "Meterbook: A retired sweep" not in names
    assert names["Meterbook: Run work that is due"] == names["The user's own"] == 1
    assert Schedule.objects.get(name="Meterbook: Sweep for the test").minutes == 5

    scheduler()
    tasks = [SignedPackage.loads(row.payload) for row in OrmQ.objects.all()]
    [task] = [task for task in tasks if task["args"] == (Job.name,)]
    assert task["func"] == "core.work.enqueue_scheduled"
    work.enqueue_scheduled(*task["args"])
    work.drain()
    assert sorted(call["merchant_id"] for call in job.calls) == sorted(Merchant.objects.values_list("pk", flat=True))


@pytest.fixture
def stopwatch(monkeypatch):
    """A fresh worker whose jobs take as long as the test says."""
    watch = SimpleNamespace(seconds=0)
    watch.monotonic = lambda: watch.seconds
    monkeypatch.setattr(runner, "time", watch)
    monkeypatch.setattr(turns, "monotonic", watch.monotonic)
    monkeypatch.setattr(runner, "_turns", turns.Turns())
    return watch


@pytest.mark.parametrize(("seconds_each", "order"), [(0.125, "aabbaabbaaaa"), (30, "abbbbaaaaaaa")])
def test_a_backlog_or_slow_jobs_get_only_their_merchants_share_of_time(job, merchant, stopwatch, seconds_each, order):
    def take_time():
        stopwatch.seconds += seconds_each if job.calls[-1]["who"] == "a" else 0.125

    for who, about, count in (("a", merchant, 8), ("b", Merchant.objects.create(slug="b"), 4)):
        for number in range(count):
            work.enqueue(job, about, who=who, number=number)
    job.script = [take_time] * 12
    work.drain()
    assert "".join(call["who"] for call in job.calls) == order
    assert [call["number"] for call in job.calls if call["who"] == "a"] == list(range(8))


def test_a_merchant_whose_jobs_hang_gets_one_worker(job, merchant, stopwatch):
    def hang():
        stopwatch.seconds += 30
        raise TimeoutError

    other = Merchant.objects.create(slug="other")
    for number in range(3):
        work.enqueue(job, merchant, number=number)
    job.script = [hang]
    work.run_next()
    elsewhere = Work.objects.filter(arguments='{"number": 1}')
    elsewhere.update(state="running", run_at=clock.now() + runner.LEASE)
    work.enqueue(job, other, number=9)
    work.drain()
    assert [call["number"] for call in job.calls] == [0, 9]
    elsewhere.delete()
    work.drain()
    assert [call["number"] for call in job.calls] == [0, 9, 2]


def test_held_work_waits_without_failing_and_no_release_is_missed(job, db, heard):
    seller = Merchant.objects.create(slug="seller")
    job.script = [lambda: work.refuse_if_held(seller)]
    for _ in range(2):
        work.enqueue(job, seller)
        work.drain()
    assert (len(job.calls), heard) == (1, [])
    assert list(Work.objects.values_list("state", "attempts", "cause")) == [("held", 0, "")]

    # This run still has the merchant as it was before the hold ended.
    Merchant.objects.filter(pk=seller.pk).update(stripe_account_id="acct_1")
    job.script = [lambda: work.refuse_if_held(seller)]
    assert work.release(merchant_id=seller.pk, now=clock.now()) == 1
    work.drain()
    assert (len(job.calls), Work.objects.count()) == (3, 0)


def test_one_merchants_scheduled_job_fails_alone(job, merchant):
    second = Merchant.objects.create(slug="second", name="Second")
    job.script = [RuntimeError("down")]
    work.enqueue_scheduled(Job.name)
    work.drain()
    assert sorted(call["merchant_id"] for call in job.calls) == [merchant.pk, second.pk]
    assert Work.objects.get().merchant_id == job.calls[0]["merchant_id"]
