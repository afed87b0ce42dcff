"""One QuickBooks company's documents, and what people can do to them. Several processes may share its file."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sandbox.wal import use_wal

Document = dict[str, Any]

REALM_ID = "9130350000000001"
ENTITIES = ("SalesReceipt", "RefundReceipt", "Invoice", "Payment", "CreditMemo", "Deposit", "Transfer")
_SCHEMA = """
    PRAGMA synchronous=OFF;
    CREATE TABLE IF NOT EXISTS documents (id INTEGER PRIMARY KEY AUTOINCREMENT, entity TEXT, body TEXT);
    CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
"""


class Company:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._db = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
        use_wal(self._db)
        self._db.executescript(_SCHEMA)
        self._lock = threading.RLock()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            if self._db.in_transaction:
                yield self._db
                return
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield self._db

    def fact(self, name: str, default: Any = None) -> Any:
        with self.transaction() as db:
            row = db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else default

    def set_fact(self, name: str, value: Any) -> None:
        with self.transaction() as db:
            db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def all(self, entity: str) -> list[Document]:
        """Oldest first."""
        with self.transaction() as db:
            rows = db.execute("SELECT id, body FROM documents WHERE entity = ? ORDER BY id", (entity,)).fetchall()
        return [json.loads(body) | {"Id": str(key)} for key, body in rows]

    def add(self, entity: str, document: Document) -> Document:
        with self.transaction() as db:
            key = db.execute("INSERT INTO documents VALUES (NULL, ?, ?)", (entity, json.dumps(document))).lastrowid
        return document | {"Id": str(key)}

    def save(self, document: Document) -> None:
        with self.transaction() as db:
            db.execute("UPDATE documents SET body = ? WHERE id = ?", (json.dumps(document), document["Id"]))

    def delete(self, document: Document) -> None:
        with self.transaction() as db:
            db.execute("DELETE FROM documents WHERE id = ?", (document["Id"],))

    def void(self, document: Document) -> None:
        """It stays in every list, with no flag: only its amounts and its note show what happened."""
        lines = [line | {"Amount": 0} for line in document["Line"]]
        note = " - ".join(filter(None, ["Voided", document.get("PrivateNote")]))
        self.save(document | {"TotalAmt": 0, "Line": lines, "PrivateNote": note})

    def change_line(self, document: Document, index: int, by: float) -> None:
        lines = [line.copy() for line in document["Line"]]
        lines[index]["Amount"] = round(lines[index]["Amount"] + by, 3)
        self.save(document | {"Line": lines, "TotalAmt": round(document["TotalAmt"] + by, 3)})
