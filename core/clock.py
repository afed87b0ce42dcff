"""The one clock. Entry points read it and hand ``now`` down.

With the sandbox, ``CLOCK_FILE`` names a small JSON file through which every process and the stand-ins share a
movable time: ``{"frozen": seconds since the epoch}`` or ``{"offset": seconds ahead of real time}``. With a Stripe key
the setting is empty and time is real.
"""

import json
import time
from datetime import UTC, datetime

from django.conf import settings


def now() -> datetime:
    return datetime.fromtimestamp(_timestamp(), UTC)


def _timestamp() -> float:
    if not settings.CLOCK_FILE:
        return time.time()
    try:
        with open(settings.CLOCK_FILE, "rb", buffering=0) as file:
            state = json.loads(file.read())
    except FileNotFoundError:
        return time.time()
    return float(state["frozen"] if "frozen" in state else time.time() + state["offset"])
