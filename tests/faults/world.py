"""Time, the web server and the workers, in one process. People are generators that yield when they next act."""

import heapq
import itertools
import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from django.test import Client

from billing.services.keys import create_key
from core import work
from core.models import Merchant
from sandbox.simulation.customers import stripe_client
from sandbox.simulation.driver import SHORTEST_STEP, Driver
from tests.faults.faults import Faults, Killed

SECOND, MINUTE, HOUR, DAY = (timedelta(**{unit: 1}) for unit in ("seconds", "minutes", "hours", "days"))
MOST_JOBS_AT_ONCE = 2000
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")  # the only thing that a seed does not fix


class World:
    def __init__(self, seed, sandbox, mail, begins, rates=None):
        self.sandbox, self.mail, self.stripe = sandbox, mail, stripe_client().v1
        self.driver = Driver(sandbox)
        self.now, self.trace = begins, []
        self.driver.jump_to(begins)
        self.faults = Faults(seed, sandbox, mail, self.note, rates)
        self.down = Counter()  # "workers" and "web"
        self.by = {"actor": "operator"}
        _, secret = create_key(merchant=Merchant.default(), name="Simulation", now=begins, **self.by)
        self.web = Client(HTTP_HOST="127.0.0.1", headers={"Authorization": f"Bearer {secret}"})
        self.after_requests = []  # called before the workers next run
        self._people, self._numbers = [], itertools.count()

    def note(self, text):
        self.trace.append(f"{self.now:%Y-%m-%d %H:%M:%S} {_UUID.sub('UUID', text)}")

    def add(self, person):
        self._wake_at(self.now, person)

    def _wake_at(self, moment, person):
        # Never at a moment whose work has been done, so that what came first can be told from the times alone.
        moment = max(moment.astimezone(UTC).replace(microsecond=0), self.now + SECOND)
        heapq.heappush(self._people, (moment, next(self._numbers), person))

    def run_until(self, end):
        while self.now < end:
            in_stripe = self.sandbox.next_due()
            due = [
                in_stripe and datetime.fromtimestamp(in_stripe, UTC),
                not self.down["workers"] and work.next_due_at(),
            ]
            stops = [end, *(max(moment, self.now + SHORTEST_STEP) for moment in due if moment)]
            self.now = min(stops + [entry[0] for entry in self._people[:1]]).astimezone(UTC)
            self.driver.jump_to(self.now)
            while self._people and self._people[0][0] <= self.now:
                person = heapq.heappop(self._people)[2]
                if (wish := next(person, None)) is not None:
                    self._wake_at(self.now + wish if isinstance(wish, timedelta) else wish, person)
            for step in list(self.after_requests):
                step()
            self.sandbox.deliver_webhooks(self._post_webhook)
            if not self.down["workers"]:
                self._work()

    def _work(self):
        for _ in range(MOST_JOBS_AT_ONCE):
            with suppress(Killed):
                if not work.run_next():
                    return
        raise AssertionError(f"The workers never came to rest at {self.now}.")

    def _post_webhook(self, url, body, headers):
        def deliver():
            with suppress(Killed), self.faults.process("web: webhook"):
                return self.driver.post(url, body, headers)
            return 502

        return 503 if self.down["web"] else self.faults.webhook(body, deliver)

    def request(self, name, ask):
        """Have the web server run ``ask()``, again and again until its answer gets back."""
        task = next(self._numbers)
        while True:
            while self.down["web"]:
                yield 3 * HOUR
            try:
                with self.faults.process(f"web: {name}", task):
                    answer = ask()
            except Killed:
                yield MINUTE
            else:
                return answer

    def api(self, name, path, body=None, *, method="POST", may_refuse=False):
        """The reply's JSON, or None for a refusal that was allowed for."""
        options = {"content_type": "application/json", "headers": {"Idempotency-Key": f"key-{next(self._numbers)}"}}
        send = getattr(self.web, method.lower())
        reply = yield from self.request(name, lambda: send(f"/api/v1/{path}", body, **options))
        self.note(f"{name}: {path} {body or ''} answered {reply.status_code}")
        if may_refuse and reply.status_code in (400, 409):
            return None
        assert reply.status_code < 300, f"{method} {path} answered {reply.status_code}: {reply.text}"
        return reply.json()
