"""Sign and post events, and try again for three days."""

import hashlib
import hmac
import http.client
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

import msgspec

from sandbox.stripe.render import render
from sandbox.stripe.settings import DAY, HOUR
from sandbox.stripe.store import Tx

logger = logging.getLogger(__name__)

Post = Callable[[str, bytes, dict[str, str]], int]
BATCH = 50
RETRY_FOR_SECONDS = 3 * DAY
LOOPBACK_HOSTS = ("127.0.0.1", "localhost", "::1")


@dataclass(frozen=True)
class Delivery:
    seq: int
    url: str
    secret: str
    body: bytes

    def send(self, post: Post) -> bool:
        # The SDK checks the signature's age against real time, wherever our clock stands.
        sent_at = int(time.time())
        signature = hmac.new(self.secret.encode(), b"%d.%s" % (sent_at, self.body), hashlib.sha256).hexdigest()
        headers = {"Content-Type": "application/json; charset=utf-8", "Stripe-Signature": f"t={sent_at},v1={signature}"}
        try:
            return 200 <= post(self.url, self.body, headers) < 300
        except (OSError, http.client.HTTPException) as error:
            logger.info("A webhook did not reach %s: %s", self.url, error)
            return False


def claim(tx: Tx) -> list[Delivery]:
    """Take due deliveries by booking their next try, so that a sender that dies loses none."""
    sql = "SELECT seq, event, endpoint, account, created, attempts FROM deliveries WHERE due <= ? ORDER BY due LIMIT ?"
    claimed: list[Delivery] = []
    while not claimed and (rows := tx.db.execute(sql, (tx.now, BATCH)).fetchall()):
        for seq, event_id, endpoint_id, account, created, attempts in rows:
            endpoint = tx.lookup(endpoint_id)
            with tx.acting_for(account):
                event = tx.lookup(event_id)
            if not event or not endpoint or endpoint["status"] != "enabled":
                forget(tx, seq)
                continue
            retry_at = tx.now + min(60 * 4**attempts, 12 * HOUR)
            due = retry_at if retry_at <= created + RETRY_FOR_SECONDS else None
            tx.db.execute("UPDATE deliveries SET due = ?, attempts = attempts + 1 WHERE seq = ?", (due, seq))
            body = msgspec.json.encode(event.get("_thin") or render(tx, event))
            claimed.append(Delivery(seq, endpoint.get("_url") or endpoint["url"], endpoint["_secret"], body))
    return claimed


def forget(tx: Tx, seq: int) -> None:
    tx.db.execute("DELETE FROM deliveries WHERE seq = ?", (seq,))


def abandon(tx: Tx, seq: int) -> None:
    """Never try again. The event still counts the delivery as pending."""
    tx.db.execute("UPDATE deliveries SET due = NULL WHERE seq = ?", (seq,))


def post_to_loopback(url: str, body: bytes, headers: dict[str, str]) -> int:
    """Post directly, with no proxy and no redirects, and only to this machine."""
    parts = urlsplit(url)
    if parts.scheme != "http" or parts.hostname not in LOOPBACK_HOSTS:
        raise ConnectionRefusedError("the sandbox posts only to plain HTTP on loopback")
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=20)
    try:
        connection.request("POST", f"{parts.path}?{parts.query}" if parts.query else parts.path, body, headers)
        response = connection.getresponse()
        response.read()
        return response.status
    finally:
        connection.close()
