from datetime import timedelta

from django.conf import settings

from core import clock, mail, work
from core.models import Work
from sandbox.clock import Clock
from tests.threads import at_once


def queue(about, **changes):
    fields = {
        "key": "invoice:1",
        "kind": "invoice",
        "to": ["ap@customer.example"],
        "subject": "Invoice 1",
        "text": "Please pay.\n",
        "html": "<p>Please pay.</p>\n",
    }
    return mail.queue(about=about, now=clock.now(), **fields | changes)


def state(email):
    email.refresh_from_db()
    return email.state


def run_for(**span):
    """Move the clock on, running work as it falls due."""
    end = clock.now() + timedelta(**span)
    work.drain()
    while (due := work.next_due_at()) and due <= end:
        Clock(settings.CLOCK_FILE).freeze(due.timestamp())
        work.drain()
    Clock(settings.CLOCK_FILE).freeze(end.timestamp())


def stuck():
    return list(Work.objects.filter(state="stuck").order_by("pk"))


def press_retry():
    for row in stuck():
        work.retry(work_id=row.pk, actor="ana", now=clock.now())
    work.drain()


def side_by_side(*functions):
    at_once(len(functions), lambda number: functions[number]())
