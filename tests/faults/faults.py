"""Everything that goes wrong, put between the unchanged product and the outside. Each is counted as it strikes."""

import json
import random
import re
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch
from urllib.parse import urlsplit

import stripe
from django.core.files.storage import FileSystemStorage
from django.db import connection, transaction

from billing.stripe.transport import Transport
from core import storage, work
from core.errors import Refusal
from core.mail import mailgun
from core.work.registry import JOBS
from sandbox.mailgun import Fault

# The chance of each, at every opportunity. A seed scales each of them by 0.5 to 2.
RATES = {
    "webhook dropped": 0.10,
    "webhook repeated": 0.08,
    "webhook late": 0.10,
    "Stripe's reply lost": 0.015,
    "Stripe answered 429": 0.015,
    "Stripe answered 500": 0.01,
    "Stripe acted, then answered 500": 0.01,
    "mail timed out, unsent": 0.07,
    "mail timed out, sent": 0.07,
    "mail answered 429": 0.10,
    "mail answered 500, sent": 0.04,
    "storage timed out, unwritten": 0.05,
    "storage timed out, written": 0.05,
    "storage timed out on a read": 0.03,
    "killed": 0.004,
}
IN_STRIPE = {
    "Stripe answered 500": "500",
    "Stripe's reply lost": "lose_reply",
    "Stripe answered 429": "429",
    "Stripe acted, then answered 500": "500_after",
}
IN_MAILGUN = {
    "mail answered 429": Fault(429),
    "mail timed out, unsent": Fault(),
    "mail timed out, sent": Fault(accepted=True),
    "mail answered 500, sent": Fault(500, accepted=True),
}
# A write to the outside is rare beside reads, and is where a repeat does harm.
WRITES_ARE_WORSE = 3
# The chance of a kill at a step where this run has had none, so that rare steps get their share.
FIRST_KILL = {"write": 0.4, "other": 0.03}
MOST_KILLS_IN_A_ROW = 3
EXPECTED = (
    work.Later,
    Refusal,
    stripe.APIConnectionError,
    stripe.APIError,
    stripe.RateLimitError,
    mailgun.NotSentYet,
    TimeoutError,
)
_WRITE = re.compile(r'\s*(?:INSERT(?: OR IGNORE)? INTO|UPDATE|DELETE FROM) "?(\w+)')
_ID = re.compile(r"/[a-z_]+_[A-Za-z0-9]{24}")


class Killed(BaseException):
    """No ``except Exception`` sees it, and until it has unwound the process can neither write nor call."""


class Faults:
    def __init__(self, seed, sandbox, mail, note, rates=None):
        self.sandbox, self.mail, self.note = sandbox, mail, note
        self.dice = random.Random(f"faults {seed}")
        self.rates = {kind: rate * self.dice.uniform(0.5, 2) for kind, rate in RATES.items()}
        if rates is not None:
            self.rates = dict.fromkeys(RATES, 0) | rates
        self.outages = Counter()  # kinds that strike at every opportunity for now
        self.struck, self.steps, self.kills = Counter(), set(), Counter()
        self.surprises = []
        self.on_mail_delayed = lambda outgoing: None
        self._process, self._task, self._is_dead = None, None, False
        self._kills_in_a_row, self._newest_event = Counter(), 0

    def calm(self):
        self.rates = dict.fromkeys(self.rates, 0)
        self.sandbox.faults.clear()

    def strike(self, kind):
        self.struck[kind] += 1
        self.note(kind)

    def happens(self, kind, times=1):
        if self.outages[kind] or self.dice.random() < self.rates[kind] * times:
            self.strike(kind)
            return True
        return False

    @contextmanager
    def installed(self):
        self.sandbox.faults.seed(self.dice.random())
        self.sandbox.faults.shuffle_webhooks = 0.5
        wrappers = [
            (Transport, "request", self._call_stripe),
            (mailgun, "send", self._send_mail),
            (storage, "create_file", self._write_file),
            (FileSystemStorage, "_open", self._read_file),
        ]
        with ExitStack() as stack:
            for owner, name, wrapper in wrappers:
                stack.enter_context(patch.object(owner, name, self._around(getattr(owner, name), wrapper)))
            jobs = {name: replace(job, function=self._as_process(job)) for name, job in JOBS.items()}
            stack.enter_context(patch.dict(JOBS, jobs))
            stack.enter_context(connection.execute_wrapper(self._execute))
            yield

    def _around(self, real, wrapper):
        """Only the product meets faults: the same code also serves the checks."""
        return lambda *args, **named: wrapper(real, *args, **named) if self._process else real(*args, **named)

    # Kills

    @contextmanager
    def process(self, name, task=""):
        """A job or a web request, which may be killed at any step."""
        self._process, self._task = name, (name, task)
        try:
            yield
            self._step("at its end", "other")
        finally:
            if not self._is_dead:
                self._kills_in_a_row.pop(self._task, None)
            self._process, self._is_dead = None, False

    def _as_process(self, job):
        def run(*, now, **arguments):
            self.note(f"{job.name} {json.dumps(arguments)}")
            try:
                with self.process(job.name, str(arguments)):
                    job.function(now=now, **arguments)
            except Exception as error:
                self.note(f"raised {type(error).__name__}")
                if not isinstance(error, EXPECTED):
                    self.surprises.append(f"{job.name} raised {error!r}")
                raise

        return run

    def _step(self, where, weight):
        if self._is_dead:
            raise Killed
        step = f"{self._process}, {where}"
        self.steps.add(step)
        chance = self.rates["killed"] and max(self.rates["killed"], 0 if self.kills[step] else FIRST_KILL[weight])
        if self._kills_in_a_row[self._task] < MOST_KILLS_IN_A_ROW and self.dice.random() < chance:
            self._kills_in_a_row[self._task] += 1
            self.kills[step] += 1
            self.struck[f"killed {where.partition(':')[0]}"] += 1
            self.note(f"killed {where}")
            self._is_dead = True
            raise Killed

    def _execute(self, execute, sql, params, many, context):
        write = self._process and _WRITE.match(sql)
        if write and (self._is_dead or not any(entry[1] is _has_written for entry in connection.run_on_commit)):
            self._step(f"before a commit: {write[1]}", "other")
            transaction.on_commit(_has_written)
        return execute(sql, params, many, context)

    @contextmanager
    def _calling(self, call, *, writes=True):
        weight = "write" if writes else "other"
        self._step(f"before a call: {call}", weight)
        self.note(call)
        try:
            yield
        finally:
            self._step(f"after a call: {call}", weight)

    # Outside calls

    def _call_stripe(self, real, transport, method, url, *args, **named):
        method, path = method.upper(), urlsplit(url).path
        times = 1 if method == "GET" else WRITES_ARE_WORSE
        with self._calling(f"{method} {_ID.sub('/ID', path)}", writes=method != "GET"):
            if kind := next((kind for kind in IN_STRIPE if self.happens(kind, times)), None):
                self.sandbox.faults.next(method, "*", IN_STRIPE[kind])
            return real(transport, method, url, *args, **named)

    def _send_mail(self, real, outgoing):
        with self._calling("send mail"):
            if kind := next((kind for kind in IN_MAILGUN if self.happens(kind)), None):
                self.mail.faults.append(IN_MAILGUN[kind])
                if not IN_MAILGUN[kind].accepted:
                    self.on_mail_delayed(outgoing)
            return real(outgoing)

    def _write_file(self, real, path, data):
        with self._calling("store a file"):
            if self.happens("storage timed out, unwritten"):
                raise TimeoutError("Storage did not answer.")
            created = real(path, data)
            if self.happens("storage timed out, written"):
                raise TimeoutError("Storage did not answer.")
            return created

    def _read_file(self, real, *args, **named):
        if self.happens("storage timed out on a read"):
            raise TimeoutError("Storage did not answer.")
        return real(*args, **named)

    # Webhooks

    def webhook(self, body, deliver):
        """The status that Stripe sees. It tries again after an error, by when later events have overtaken this one."""
        event = json.loads(body)
        self.note(f"webhook {event['type']} {event['id']}")
        if self.happens("webhook dropped"):
            return 200
        if self.happens("webhook late"):
            return 503
        status = deliver()
        if status == 200 and isinstance(event["created"], int):
            self.struck["webhook out of order"] += event["created"] < self._newest_event
            self._newest_event = max(self._newest_event, event["created"])
        if status == 200 and self.happens("webhook repeated"):
            return deliver() if self.dice.random() < 0.5 else 503
        return status


def _has_written():
    """Marks a transaction whose first write has passed: a kill at a later one would leave the same state."""
