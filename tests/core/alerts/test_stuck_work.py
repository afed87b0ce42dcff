import pytest

from core import clock, work
from core.errors import Refusal
from core.models import Alert, Email, Work
from sandbox.http import Response
from tests.core.mail.helpers import press_retry, queue, run_for, side_by_side, stuck

BROKEN = set()


@work.job("tests.fragile", "Do a fragile thing")
def fragile(*, number, now):
    if number in BROKEN:
        raise Refusal("The key is wrong.")


def break_jobs(merchant, count):
    BROKEN.clear()
    BROKEN.update(range(count))
    for number in range(count):
        work.enqueue(fragile, merchant, number=number)
    work.drain()


def open_alerts():
    return dict(Alert.objects.filter(resolved_at=None).values_list("key", "severity"))


def test_many_stuck_jobs_are_one_alert_until_the_last_recovers(merchant, slack):
    break_jobs(merchant, 30)
    alert = Alert.objects.get()
    assert (alert.title, alert.count, len(slack.received)) == ("Work is stuck: Do a fragile thing", 30, 1)
    assert "The key is wrong." in alert.detail

    BROKEN.intersection_update({29})
    press_retry()
    assert (Alert.objects.get().state, len(slack.received)) == ("open", 1)
    BROKEN.clear()
    press_retry()
    assert (Alert.objects.get().state, len(slack.received), Email.objects.count()) == ("resolved", 2, 2)


@pytest.mark.django_db(transaction=True)
def test_jobs_that_recover_side_by_side_resolve_it(merchant):
    break_jobs(merchant, 4)
    BROKEN.clear()
    for row in stuck():
        work.retry(work_id=row.pk, actor="ana", now=clock.now())
    side_by_side(*[work.drain] * 4)
    assert Alert.objects.get().state == "resolved"


def test_with_every_channel_broken_the_alerts_end(merchant, mailgun, slack, settings):
    settings.MAILGUN_API_KEY = "wrong"
    slack.replies = [Response(404, b"no_service")] * 2
    queue(merchant)
    run_for(days=2)
    expected = {"stuck:core.send_email": "error", "stuck:core.alert_by_slack": "warning", "stuck:alert-email": "info"}
    assert (open_alerts(), len(stuck())) == (expected, 4)
    press_retry()
    assert (open_alerts(), len(stuck()), Alert.objects.count()) == (expected, 4, 3)

    settings.MAILGUN_API_KEY = "send"
    press_retry()
    assert (open_alerts(), Work.objects.count(), Alert.objects.count()) == ({}, 0, 3)
