"""Forgetting the keys and tokens that make a repeated request or form harmless, once no repeat is likely."""

from datetime import datetime, timedelta

from billing.models import IdempotentRequest
from core import work
from core.models import Submission

KEYS_KEPT = timedelta(days=30)
FORM_TOKENS_KEPT = timedelta(days=90)
BATCH = 500  # so that no one statement holds up the API's writes


@work.job("billing.prune_requests", "Forget old idempotency keys and form tokens", every=timedelta(days=1))
def prune(*, merchant_id: int, now: datetime) -> None:
    keys = IdempotentRequest.objects.filter(merchant_id=merchant_id, created_at__lt=now - KEYS_KEPT)
    for old in (keys, Submission.objects.filter(at__lt=now - FORM_TOKENS_KEPT)):
        while batch := list(old.values_list("pk", flat=True)[:BATCH]):
            old.filter(pk__in=batch).delete()
