"""An account's standing: cached terms, with its usage and their revision read from the database on every call.

Terms are kept under a key that holds their revision. A change makes a new key and no entry is ever corrected, so a
cache that is down, lags or comes back from an old snapshot can only miss.
"""

import functools
import logging
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

import msgspec
from django.conf import settings
from django.core.cache import cache
from redis import RedisError

from billing.models import Account
from core import metrics
from core.periods import Period
from metering.entitlements import Standing, Terms
from metering.models import Revision, UsageTotal
from metering.selectors.terms import read_terms, with_grants

logger = logging.getLogger(__name__)

KEPT_IN_PROCESS = 10_000
KEPT_IN_REDIS_SECONDS = 3600
PAUSE_SECONDS = 5


def standing_of(account: Account, now: datetime) -> Standing:
    """It is current however long ago ``account`` was read."""
    period = account.merchant.period_at(now)
    revisions = Revision.objects.filter(
        merchant_id=account.merchant_id, account_pk__in=[Revision.EVERY_ACCOUNT, account.pk]
    )
    tokens = dict(revisions.values_list("account_pk", "token"))
    terms = cached_terms(account.pk, period, tokens.get(Revision.EVERY_ACCOUNT), tokens.get(account.pk))
    usage = UsageTotal.objects.filter(account=account, period=period).values_list("usage_type", "quantity")
    return Standing(terms, dict(usage), period, now)


def cached_terms(account_id: int, period: Period, merchant_token: str | None, account_token: str | None) -> Terms:
    """The tokens must have been read first, so that terms are never older than the key that they are kept under."""
    metrics.CACHE_LOOKUPS.add()
    if account_token is None:  # a row that was loaded in bulk has no revision until its first change
        return _from_database(account_id, period)
    return _from_process(account_id, period, f"terms:{account_id}:{period}:{merchant_token}:{account_token}")


@functools.lru_cache(maxsize=KEPT_IN_PROCESS)
def _from_process(account_id: int, period: Period, key: str) -> Terms:
    stored = _redis.call(lambda: cache.get(key))
    if settings.REDIS_URL:
        metrics.REDIS_LOOKUPS.add("hit" if stored else "miss")
    if stored:
        try:
            return msgspec.json.decode(stored, type=Terms)
        except msgspec.DecodeError:
            logger.info("%s was cached by another release", key)
    terms = _from_database(account_id, period)
    _redis.call(lambda: cache.set(key, msgspec.json.encode(terms), KEPT_IN_REDIS_SECONDS))
    return terms


def _from_database(account_id: int, period: Period) -> Terms:
    metrics.CACHE_MISSES.add()
    return read_terms(with_grants(Account.objects.all()).get(pk=account_id), period)


class _Redis:
    """After a failure this process leaves Redis alone for a while, so that not every miss waits for it."""

    paused_until = 0.0

    def call(self, action: Callable[[], Any]) -> Any:
        if not settings.REDIS_URL or time.monotonic() < self.paused_until:
            return None
        try:
            return action()
        except (RedisError, OSError) as error:
            self.paused_until = time.monotonic() + PAUSE_SECONDS
            logger.warning("Entitlements are read without Redis for %s seconds: %s", PAUSE_SECONDS, error)
            return None


_redis = _Redis()
