"""What the running code is doing it for. Log lines say so, and work that it asks for inherits the request's id."""

import os
from contextvars import ContextVar
from datetime import datetime
from typing import NamedTuple


class Trace(NamedTuple):
    request_id: str = ""
    hinted_at: datetime | None = None  # when the webhook came that this is for
    job: str = ""
    work_id: int | None = None
    merchant_id: int | None = None


current = ContextVar("trace", default=Trace())  # noqa: B039  (a tuple)


def new_id() -> str:
    return os.urandom(8).hex()
