"""The running stand-in: its server, its engine and its controls."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

import msgspec

from sandbox.clock import Clock
from sandbox.http import HOST, LoopbackServer, Request, Response
from sandbox.stripe import accounts, api, checkout_page, customer_portal, events, hosted, onboarding, subjects, webhooks  # noqa: F401
from sandbox.stripe.dashboard import Dashboard
from sandbox.stripe.faults import Faults
from sandbox.stripe.routing import ACTIONS
from sandbox.stripe.settings import Settings
from sandbox.stripe.store import Store, Tx

logger = logging.getLogger(__name__)

NEXT_ACTION = "SELECT min(due) FROM jobs"
NEXT_DELIVERY = "SELECT min(due) FROM deliveries WHERE due IS NOT NULL"


class StripeSandbox:
    """``seed`` fixes the ids of a new state file's objects."""

    def __init__(self, path: str | os.PathLike[str], clock: Clock, seed: int | None = None) -> None:
        self.clock = clock
        self.url = f"http://{HOST}"
        self.faults = Faults()
        self.dashboard = Dashboard(self._transaction_when_caught_up)
        self.observers: list[Callable[[api.Exchange], Any]] = []
        # An observer runs in the server's thread, where a failed assertion would reach no test.
        self.observer_errors: list[Exception] = []
        self._store = Store(path, seed)
        self._server: LoopbackServer | None = None
        self._background: threading.Thread | None = None
        self._stopping = threading.Event()
        with self._transaction() as tx:
            self.account_id = tx.platform
            if not tx.lookup(tx.platform):
                accounts.open_account(tx, tx.platform)

    def start(self, port: int = 0) -> str:
        self._server = LoopbackServer(self._respond, port)
        self.url = self._server.url
        return self.url

    def stop(self) -> None:
        """Stop serving, and raise the first error that an observer met."""
        self._stopping.set()
        if self._background:
            self._background.join()
        if self._server:
            self._server.stop()
        self._server = self._background = None
        self._stopping.clear()
        errors, self.observer_errors = self.observer_errors, []
        if errors:
            raise errors[0]

    def configure(self, **dashboard: Any) -> Settings:
        """Change and save any field of ``Settings``."""
        with self._transaction_when_caught_up() as tx:
            settings = msgspec.convert(msgspec.to_builtins(replace(tx.settings, **dashboard)), Settings)
            tx.db.execute("UPDATE state SET settings = ?", (msgspec.json.encode(settings),))
        return settings

    def tick(self) -> None:
        """Do everything that is due, in order, each thing at its own time."""
        now = self.clock.now()
        while (due := self._store.scalar(NEXT_ACTION)) is not None and due <= now:
            with self._store.transaction(now, self.url) as tx:
                _run_next_action(tx)

    def next_due(self) -> float | None:
        times = [self._store.scalar(NEXT_ACTION), self._store.scalar(NEXT_DELIVERY)]
        return min((float(due) for due in times if due is not None), default=None)

    def deliver_webhooks(self, post: webhooks.Post | None = None) -> int:
        """Post every webhook that is due, and count those accepted."""
        self.tick()
        post, accepted = webhooks.post_to_loopback if post is None else post, 0
        while (due := self._store.scalar(NEXT_DELIVERY)) is not None and due <= self.clock.now():
            with self._transaction() as tx:
                batch = webhooks.claim(tx)
            if self.faults.happens(self.faults.shuffle_webhooks):
                self.faults.dice.shuffle(batch)
            accepted += sum(self._deliver(delivery, post) for delivery in batch)
        return accepted

    def _deliver(self, delivery: webhooks.Delivery, post: webhooks.Post) -> int:
        if self.faults.happens(self.faults.drop_webhooks):
            with self._transaction() as tx:
                webhooks.abandon(tx, delivery.seq)
            return 0
        copies = 2 if self.faults.happens(self.faults.repeat_webhooks) else 1
        if accepted := sum(delivery.send(post) for _ in range(copies)):
            with self._transaction() as tx:
                webhooks.forget(tx, delivery.seq)
        return accepted

    def run_in_background(self, interval: float = 0.5) -> None:
        """Tick and deliver webhooks until ``stop()``."""

        def run() -> None:
            while not self._stopping.wait(interval):
                try:
                    self.deliver_webhooks()
                except Exception:
                    logger.exception("The Stripe sandbox could not do what was due")

        self._background = threading.Thread(target=run, name="stripe sandbox", daemon=True)
        self._background.start()

    @contextmanager
    def _transaction(self) -> Iterator[Tx]:
        with self._store.transaction(self.clock.now(), self.url) as tx:
            yield tx

    def _transaction_when_caught_up(self) -> AbstractContextManager[Tx]:
        self.tick()
        return self._transaction()

    def _respond(self, request: Request) -> Response | None:
        self.tick()
        if request.path.startswith("/o/"):
            with self._transaction() as tx:  # even a GET writes: it uses the link up
                return onboarding.respond(tx, request)
        with self._store.transaction(self.clock.now(), request.base_url, write=request.method != "GET") as tx:
            if request.path.startswith("/i/"):
                return hosted.invoice_page(tx, request)
            if request.path.startswith("/c/"):
                return checkout_page.respond(tx, request)
            if request.path.startswith("/p/"):
                return customer_portal.respond(tx, request)
            exchange = api.answer(tx, request, self.faults.pick(request.method, request.path))
        for observer in self.observers:
            try:
                observer(exchange)
            except Exception as error:
                self.observer_errors.append(error)
        if exchange.fault == "lose_reply":
            return None
        headers = {"Content-Type": "application/json", "Stripe-Version": events.API_VERSION, **exchange.reply_headers}
        return Response(exchange.status, msgspec.json.encode(exchange.reply), headers)


def _run_next_action(tx: Tx) -> None:
    sql = "SELECT seq, due, account, action, target FROM jobs WHERE due <= ? ORDER BY due, seq LIMIT 1"
    if not (job := tx.db.execute(sql, (tx.now,)).fetchone()):
        return  # Another process took it.
    seq, tx.now, tx.account, action, target = job
    tx.db.execute("DELETE FROM jobs WHERE seq = ?", (seq,))
    if obj := tx.lookup(target):
        ACTIONS[action](tx, obj)
    tx.db.execute("DELETE FROM remembered WHERE expires < ?", (tx.now,))
    sql = "DELETE FROM objects WHERE kind = 'event' AND account = ? AND created < ?"
    tx.db.execute(sql, (tx.account, tx.now - events.KEPT_SECONDS))
