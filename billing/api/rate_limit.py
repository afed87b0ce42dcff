"""Limits on each key's and each merchant's requests in each second, shared by every process.

The count is in Redis when there is one, and otherwise in a locked file, which spans one machine. The limit only
protects the server, so when the count cannot be kept the request goes through.
"""

import fcntl
import logging
import os
import struct
from functools import cache
from time import time  # real time: the sandbox's clock can stand still, and a second would then never end
from typing import Any, cast

from django.conf import settings
from redis import Redis, RedisError
from rest_framework.throttling import BaseThrottle

from billing.api.errors import ApiError

logger = logging.getLogger(__name__)

PAUSE_SECONDS = 5
_SECOND_AND_COUNT = struct.Struct("qq")


class PerKey(BaseThrottle):
    # After a failure this process stops counting for a while, so that not every request waits for a dead Redis.
    paused_until = 0.0

    def allow_request(self, request: Any, view: Any) -> bool:
        key = request.auth
        if key is None or time() < PerKey.paused_until:
            return True
        # The key's first, so that what one runaway key is refused does not use up its merchant's allowance.
        limits = (
            ("This key is", key.digest[:32], settings.API_RATE_LIMIT),
            ("This merchant's keys together are", f"merchant-{key.merchant_id}", key.merchant_rate_limit),
        )
        for whose, name, limit in limits:
            try:
                is_over = limit and count_request(name) > limit
            except (RedisError, OSError) as error:
                PerKey.paused_until = time() + PAUSE_SECONDS
                logger.warning("API rate limits are off for %s seconds: %s", PAUSE_SECONDS, error)
                return True
            if is_over:
                message = f"{whose} limited to {limit:,} requests a second. Wait, or send lists of items."
                raise ApiError(429, message, headers={"Retry-After": "1"})
        return True


def count_request(name: str) -> int:
    """Count one more request under this name, and return how many the present second has had."""
    return _count_in_redis(name) if settings.REDIS_URL else _count_in_file(name)


def _count_in_redis(name: str) -> int:
    prefix = settings.CACHES["default"].get("KEY_PREFIX", "")
    entry, client = f"{prefix}:rate:{name}:{int(time())}", _redis(settings.REDIS_URL)
    count = cast(int, client.incr(entry))
    if count == 1:
        client.expire(entry, 10)
    return count


@cache
def _redis(url: str) -> Redis:
    """Django's cache would build two clients and make three round trips for each count."""
    return Redis.from_url(url, **settings.CACHES["default"].get("OPTIONS", {}))


def _count_in_file(name: str) -> int:
    path = f"{settings.METERBOOK_HOME}/rate-limits/{name}"
    try:
        file = os.open(path, os.O_RDWR)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX)
        second, size = int(time()), _SECOND_AND_COUNT.size
        counted_second, count = _SECOND_AND_COUNT.unpack(os.pread(file, size, 0).ljust(size, b"\0"))
        count = count + 1 if counted_second == second else 1
        os.pwrite(file, _SECOND_AND_COUNT.pack(second, count), 0)
        return count
    finally:
        os.close(file)
