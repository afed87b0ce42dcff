"""Making cached terms unreachable when anything that they were built from changes."""

import secrets
from collections.abc import Collection
from typing import Any

from django.db.models import Model
from django.db.models.signals import post_delete, post_save

from metering.models import Revision


def touch(row: Any) -> None:
    """Call it in the transaction of a change. A row with no ``account_id`` concerns all of its merchant's accounts."""
    account_pk = getattr(row, "account_id", None) or Revision.EVERY_ACCOUNT
    Revision.objects.bulk_create(
        [Revision(merchant_id=row.merchant_id, account_pk=account_pk, token=secrets.token_hex(16))],
        update_conflicts=True,
        unique_fields=["account_pk", "merchant"],
        update_fields=["token"],
    )


def watch(model: type[Model], fields: Collection[str] = ()) -> None:
    """Touch on each save or deletion of this model's rows, or only on saves that may change one of ``fields``.

    These are signals so that no writer, present or future, has to remember the cache. ``update()`` and
    ``bulk_create()`` send none, so follow them with ``touch``.
    """

    def changed(instance: Model, update_fields: frozenset[str] | None = None, **other: Any) -> None:
        if not fields or update_fields is None or not update_fields.isdisjoint(fields):
            touch(instance)

    for signal in (post_save, post_delete):
        signal.connect(changed, sender=model, weak=False, dispatch_uid=f"terms {sorted(fields)}")
