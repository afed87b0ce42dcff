"""All state, in one SQLite file that several processes can share."""

import hashlib
import os
import secrets
import sqlite3
import string
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from sandbox.stripe.errors import missing
from sandbox.stripe.settings import Settings
from sandbox.wal import use_wal

# A Stripe object as it is stored. Fields that start with an underscore are ours and never leave the sandbox.
Obj = dict[str, Any]

SCHEMA = """
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS state (
    one INTEGER PRIMARY KEY, platform TEXT, salt TEXT, ids_made INTEGER, settings BLOB);
CREATE TABLE IF NOT EXISTS objects (
    seq INTEGER PRIMARY KEY, id TEXT UNIQUE, account TEXT, kind TEXT, created INTEGER, k0 TEXT, k1 TEXT, k2 TEXT,
    data BLOB);
CREATE INDEX IF NOT EXISTS by_kind ON objects (kind, account, created);
CREATE INDEX IF NOT EXISTS by_k0 ON objects (k0, kind, account, created) WHERE k0 IS NOT NULL;
CREATE INDEX IF NOT EXISTS by_k1 ON objects (k1, kind, account, created) WHERE k1 IS NOT NULL;
CREATE INDEX IF NOT EXISTS by_k2 ON objects (k2, kind, account, created) WHERE k2 IS NOT NULL;
CREATE TABLE IF NOT EXISTS jobs (
    seq INTEGER PRIMARY KEY, due INTEGER, account TEXT, action TEXT, target TEXT, UNIQUE (action, target));
CREATE INDEX IF NOT EXISTS jobs_due ON jobs (due);
CREATE TABLE IF NOT EXISTS deliveries (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, event TEXT, endpoint TEXT, account TEXT, created INTEGER, due INTEGER,
    attempts INTEGER DEFAULT 0);
CREATE INDEX IF NOT EXISTS deliveries_due ON deliveries (due) WHERE due IS NOT NULL;
CREATE INDEX IF NOT EXISTS deliveries_event ON deliveries (event);
CREATE TABLE IF NOT EXISTS usage (
    seq INTEGER PRIMARY KEY, customer TEXT, meter TEXT, timestamp INTEGER, value TEXT);
CREATE INDEX IF NOT EXISTS usage_window ON usage (customer, meter, timestamp);
CREATE TABLE IF NOT EXISTS remembered (key TEXT PRIMARY KEY, expires INTEGER, value BLOB);
CREATE INDEX IF NOT EXISTS remembered_expires ON remembered (expires);
COMMIT;
"""

# The fields by which each kind can be found without a scan, most selective first.
INDEXED = {
    "balance_transaction": ("source", "_payout", "type"),
    "billing.meter": ("event_name",),
    "charge": ("payment_intent", "customer"),
    "checkout.session": ("customer",),
    "credit_note": ("invoice", "customer"),
    "customer": ("email",),
    "customer_balance_transaction": ("customer",),
    "dispute": ("charge", "payment_intent"),
    "entitlements.active_entitlement": ("_customer",),
    "invoice": ("_subscription", "customer", "status"),
    "invoice_payment": ("invoice", "_payment"),
    "invoiceitem": ("invoice", "_pending_for", "customer"),
    "payment_intent": ("customer",),
    "payment_method": ("customer",),
    "price": ("lookup_key", "product"),
    "refund": ("charge", "payment_intent"),
    "subscription": ("customer",),
    "subscription_schedule": ("customer",),
}
ID_ALPHABET = string.ascii_letters + string.digits
END_OF_TIME = 2**62


class Store:
    def __init__(self, path: str | os.PathLike[str], seed: int | None) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        self._lock = threading.Lock()
        self._db = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
        use_wal(self._db)
        self._db.executescript("PRAGMA synchronous = OFF;" + SCHEMA)
        salt = secrets.token_hex(16) if seed is None else str(seed)
        self._db.execute(
            "INSERT OR IGNORE INTO state VALUES (1, ?, ?, 0, '{}')", (f"acct_{secrets.token_hex(8)}", salt)
        )

    @contextmanager
    def transaction(self, now: float, base_url: str, *, write: bool = True) -> Iterator["Tx"]:
        with self._lock:
            self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                tx = Tx(self._db, int(now), base_url)
                ids_before = tx.ids_made
                yield tx
                if write and tx.ids_made != ids_before:
                    self._db.execute("UPDATE state SET ids_made = ?", (tx.ids_made,))
                self._db.execute("COMMIT")
            except BaseException:
                self._db.rollback()
                raise

    def scalar(self, sql: str) -> Any:
        with self._lock:
            return self._db.execute(sql).fetchall()[0][0]


class Tx:
    """One transaction, at one moment, on behalf of one Stripe account. An id always gives the same dict."""

    def __init__(self, db: sqlite3.Connection, now: int, base_url: str) -> None:
        self.db, self.now, self.base_url = db, now, base_url
        row = db.execute("SELECT platform, salt, ids_made, settings FROM state").fetchone()
        self.platform: str = row[0]
        self.salt: str = row[1]
        self.ids_made: int = row[2]
        self.settings = msgspec.json.decode(row[3], type=Settings)
        self.account = self.platform
        self.request: Obj = {"id": None, "idempotency_key": None}
        self._loaded: dict[str, Obj] = {}

    def new_id(self, prefix: str) -> str:
        self.ids_made += 1
        digest = hashlib.blake2b(f"{self.salt}:{self.ids_made}".encode(), digest_size=24).digest()
        return prefix + "_" + "".join([ID_ALPHABET[byte % 62] for byte in digest])

    def new(self, kind: str, prefix: str, /, nulls: str = "", **fields: Any) -> Obj:
        """An unsaved object. ``nulls`` names the fields that start empty."""
        head = {"id": self.new_id(prefix), "object": kind, "created": self.now, "livemode": False}
        return head | dict.fromkeys(nulls.split()) | fields

    def save(self, obj: Obj) -> Obj:
        keys = [obj.get(name) for name in INDEXED.get(obj["object"], ())] + [None] * 3
        self.db.execute(
            "INSERT INTO objects (id, account, kind, created, k0, k1, k2, data) VALUES (?, ?, ?, ?, ?, ?, ?, ?) "
            "ON CONFLICT (id) DO UPDATE SET k0 = excluded.k0, k1 = excluded.k1, k2 = excluded.k2, data = excluded.data",
            (self._key(obj["id"]), self.account, obj["object"], self.now, *keys[:3], msgspec.json.encode(obj)),
        )
        self._loaded[self._key(obj["id"])] = obj
        return obj

    def delete(self, obj: Obj) -> Obj:
        self.db.execute("DELETE FROM objects WHERE id = ?", (self._key(obj["id"]),))
        self._loaded.pop(self._key(obj["id"]), None)
        return {"id": obj["id"], "object": obj["object"], "deleted": True}

    def lookup(self, object_id: str) -> Obj | None:
        key = self._key(object_id)
        if key not in self._loaded:
            row = self.db.execute("SELECT data FROM objects WHERE id = ?", (key,)).fetchone()
            if row is None:
                return None
            self._loaded[key] = msgspec.json.decode(row[0])
        return self._loaded[key]

    def get(self, kind: str, object_id: str, param: str = "id") -> Obj:
        """The object, or Stripe's refusal. A parameter cannot name a deleted customer."""
        obj = self.lookup(object_id)
        if obj is None or obj["object"] != kind or (obj.get("_deleted") and param != "id"):
            raise missing(kind, object_id, param)
        return obj

    def find(self, kind: str, **equal: Any) -> list[Obj]:
        """Every match, newest first."""
        return [self._loaded.setdefault(self._key(obj["id"]), obj) for obj in self.scan(kind, equal)]

    def scan(
        self, kind: str, equal: Obj, window: tuple[int, int] = (0, END_OF_TIME), after: str = "", before: str = ""
    ) -> Iterator[Obj]:
        """Stream matches created inside ``window``: newest first, or oldest first when paging back from ``before``."""
        index, sql, values = "by_kind", "kind = ? AND account = ?", list[Any]((kind, self.account))
        for position, name in enumerate(INDEXED.get(kind, ())):
            if equal.get(name) is not None:
                index, sql = f"by_k{position}", f"{sql} AND k{position} = ?"
                values.append(equal[name])
                break
        if cursor := after or before:
            mark = self.db.execute(
                "SELECT created, seq FROM objects WHERE id = ? AND kind = ?", (self._key(cursor), kind)
            ).fetchone()
            if mark is None:
                raise missing(kind, cursor, "starting_after" if after else "ending_before")
            window = (window[0], min(window[1], mark[0])) if after else (max(window[0], mark[0]), window[1])
            sql += f" AND (created != ? OR seq {'<' if after else '>'} ?)"
            values += mark
        order = "ASC" if before else "DESC"
        rows = self.db.execute(
            f"SELECT data FROM objects INDEXED BY {index} WHERE {sql} AND created BETWEEN ? AND ? "
            f"ORDER BY created {order}, seq {order}",
            (*values, *window),
        )
        try:
            for (data,) in rows:
                obj = msgspec.json.decode(data)
                if not obj.get("_deleted") and all(obj.get(name) == value for name, value in equal.items()):
                    yield obj
        finally:
            rows.close()

    def _key(self, object_id: str) -> str:
        # Users choose the ids of products and coupons, so an id is unique only within its account.
        return object_id if self.account == self.platform else f"{self.account}/{object_id}"

    @contextmanager
    def acting_for(self, account: str) -> Iterator[None]:
        previous, self.account = self.account, account
        try:
            yield
        finally:
            self.account = previous

    def schedule(self, action: str, target: str, due: float | None) -> None:
        """Set, move or (with None) cancel the one time at which ``action`` runs on an object."""
        self.db.execute("DELETE FROM jobs WHERE action = ? AND target = ?", (action, target))
        if due is not None:
            self.db.execute(
                "INSERT INTO jobs (due, account, action, target) VALUES (?, ?, ?, ?)",
                (max(int(due), self.now), self.account, action, target),
            )

    def remember(self, key: str, value: Any, seconds: int) -> None:
        row = (f"{self.account}/{key}", self.now + seconds, msgspec.json.encode(value))
        self.db.execute("INSERT OR REPLACE INTO remembered VALUES (?, ?, ?)", row)

    def recall(self, key: str) -> Any:
        sql = "SELECT value FROM remembered WHERE key = ? AND expires > ?"
        row = self.db.execute(sql, (f"{self.account}/{key}", self.now)).fetchone()
        return row and msgspec.json.decode(row[0])
