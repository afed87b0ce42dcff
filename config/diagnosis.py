"""``doctor``'s checks of the installation itself. Apps register theirs with ``core.doctor``."""

import uuid
from collections.abc import Iterator
from datetime import timedelta

from django.conf import settings
from django.core.cache import cache
from django.db import Error, connection

from config import workers
from core import alerts, clock, database, mail, storage, work
from core.doctor import Check, Finding, fail, ok, warn
from core.models import Work

LATE = timedelta(minutes=10)


def check_database() -> Iterator[Finding]:
    options = connection.settings_dict
    place = f"{connection.display_name} database {options['NAME']}"
    place += f" on {options['HOST']}" if options["HOST"] else ""
    try:
        if database.is_empty():
            database.prepare()
        pending = database.pending_migrations()
    except Error as error:
        yield fail(f"The {place} cannot be used: {error}", "Check DATABASE_URL, and that the database is running.")
        return
    if pending:
        yield fail(f"The {place} lacks migrations: {', '.join(pending)}.", "Back it up, then run `meterbook migrate`.")
    else:
        yield ok(f"The {place} is up to date.")


def check_cache() -> Iterator[Finding]:
    key = f"doctor.{uuid.uuid4()}"
    in_redis = "redis" in str(settings.CACHES["default"]["BACKEND"])
    place = "Redis" if in_redis else "the data folder"
    advice = "Check REDIS_URL, and that Redis is running." if in_redis else "Check that the data folder can be written."
    try:
        cache.set(key, key, timeout=60)
        kept = cache.get(key) == key
        cache.delete(key)
    except Exception as error:
        yield fail(f"The cache in {place} cannot be used: {error}", advice)
    else:
        yield ok(f"The cache is in {place}.") if kept else fail(f"The cache in {place} keeps nothing.", advice)


def check_workers() -> Iterator[Finding]:
    due = work.next_due_at()
    wait = clock.now() - due if due else timedelta()
    late = f" Work has been due for {wait // timedelta(minutes=1):,} minutes." if wait > LATE else ""
    if not workers.are_running():
        # In the sandbox no customer is kept waiting.
        report = fail if late and not settings.SANDBOX else warn
        yield report(f"No worker is running.{late}", "Start `meterbook serve`, or `meterbook qcluster`.")
    elif late:
        yield warn(f"Workers are running, but behind.{late}", "Raise METERBOOK_WORKERS if this lasts.")
    else:
        yield ok("Workers are running.")
    if stuck := Work.objects.filter(state=Work.State.STUCK).count():
        yield warn(f"Stuck jobs: {stuck:,}.", "The back office shows each one's cause and can retry it.")


def check_web() -> Iterator[Finding]:
    if settings.DEBUG:
        yield warn("DEBUG is on, so error pages show settings and webhooks can be forged.", "Unset DEBUG.")
    if settings.SANDBOX or settings.PUBLIC_URL.startswith("https:"):
        yield ok(f"Links and webhooks use {settings.PUBLIC_URL}.")
    else:
        report = fail if settings.STRIPE_LIVE_MODE else warn
        yield report(
            f"Pay links and Stripe's webhooks use {settings.PUBLIC_URL}, which is not an HTTPS address.",
            "Set METERBOOK_PUBLIC_URL to this server's public address.",
        )


DATABASE = Check("Database", check_database, needs_database=False)
OTHERS = [
    Check("Web", check_web, needs_database=False),
    Check("Cache", check_cache, needs_database=False),
    Check("Workers", check_workers),
    Check("Files", lambda: [ok(storage.check())], needs_database=False),
    Check("Mail", lambda: [ok(mail.check())]),
    Check("Alerts", lambda: [ok(alerts.check())]),
]
