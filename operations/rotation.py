"""Changing a key or a secret while work is waiting."""

import re
from collections.abc import Iterator
from datetime import datetime

from django.apps import apps
from django.db import connection, models, transaction
from djstripe.models import WebhookEndpoint

from core import audit, secrets
from core.errors import Refusal
from core.models import Merchant
from metering.models import ErrorDestination

_CIPHERTEXT = re.compile(r"gAAAAA[A-Za-z0-9_=-]{90,}")


def reencrypt(*, now: datetime) -> int:
    """Put every stored secret under the first key, and return how many there are. It may run beside the server."""
    count, unreadable, quote = 0, [], connection.ops.quote_name
    for model, field in _secret_columns():
        table, key, column = quote(model._meta.db_table), quote(str(model._meta.pk.column)), quote(str(field.column))
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT {key}, {column} FROM {table} WHERE {column} LIKE %s", ["%gAAAAA%"])
            for pk, stored in cursor.fetchall():
                try:
                    fresh, found = _CIPHERTEXT.subn(lambda old: secrets.encrypt(secrets.decrypt(old[0])), stored)
                except secrets.WrongKey:
                    unreadable.append(f"{model._meta.verbose_name} {pk}: {field.verbose_name}")
                    continue
                # Unless it has been replaced meanwhile, as a refreshed token is.
                cursor.execute(
                    f"UPDATE {table} SET {column} = %s WHERE {key} = %s AND {column} = %s", [fresh, pk, stored]
                )
                count += found
    if unreadable:
        raise Refusal(f"None of the keys opens these, so add the one that made them: {'; '.join(unreadable)}.")
    summary = "Encrypted the stored secrets with the newest key"
    audit.record("secrets.reencrypted", summary, target=Merchant.default(), actor=audit.COMMAND_LINE, now=now)
    return count


def _secret_columns() -> Iterator[tuple[type[models.Model], models.Field]]:
    for model in apps.get_models():
        for field in model._meta.local_fields:
            if isinstance(field, models.CharField | models.TextField) and re.search("secret|encrypted", field.name):
                yield model, field


def webhook_endpoints() -> dict[str, WebhookEndpoint | ErrorDestination]:
    """By the id that Stripe's Dashboard shows."""
    return {
        **{row.id: row for row in WebhookEndpoint.objects.exclude(secret="")},
        **{row.stripe_id: row for row in ErrorDestination.objects.all()},
    }


@transaction.atomic
def set_webhook_secret(*, stripe_id: str, secret: str, now: datetime) -> None:
    row = webhook_endpoints().get(stripe_id)
    if row is None:
        raise Refusal(f"We have no endpoint {stripe_id!r}. Run the command with no id to list them.")
    if not re.fullmatch(r"whsec_[A-Za-z0-9+/=_]{16,100}", secret):
        raise Refusal("That is not a signing secret; one starts with whsec_.")
    row.secret = secret
    row.save(update_fields=["secret"])
    summary = f"Changed the signing secret of the webhook endpoint {stripe_id}"
    audit.record("webhook.secret_changed", summary, target=Merchant.default(), actor=audit.COMMAND_LINE, now=now)
