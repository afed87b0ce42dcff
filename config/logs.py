"""Log lines, as text or as JSON. Each says which request and job it belongs to, and holds no secret."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from config.redaction import redact
from core import tracing


def _context(record: logging.LogRecord) -> dict[str, Any]:
    """A call adds its own with ``extra={"fields": {...}}``."""
    trace = tracing.current.get()
    found = {
        # Django logs a refused request after the middleware has returned.
        "request_id": trace.request_id or getattr(getattr(record, "request", None), "request_id", ""),
        "job": trace.job,
        "work_id": trace.work_id,
        "merchant_id": trace.merchant_id,
    }
    return {name: value for name, value in found.items() if value} | getattr(record, "fields", {})


class Text(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(name)s: %(message)s")

    def formatMessage(self, record: logging.LogRecord) -> str:
        return super().formatMessage(record) + "".join(f" {name}={value}" for name, value in _context(record).items())

    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "process": record.process,
            "message": redact(record.getMessage()),
            **_context(record),
        }
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line, default=str)
