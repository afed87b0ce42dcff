"""``migrate``, with a short cut for an empty database.

Replaying the migrations takes most of a minute, nearly all of it dj-stripe's. An empty database has no rows for a data
step to change, so we create the tables as the migrations leave them and record those as applied. Later ones then run
as usual. A slow test proves that both routes give one schema; a migration that runs SQL of its own would fail it.
"""

from typing import Any

from django.apps import apps
from django.core.management.commands import migrate
from django.core.management.sql import emit_post_migrate_signal
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from core import database


class Command(migrate.Command):
    help = "Create the database, or bring it up to this release."

    def handle(self, *args: Any, **options: Any) -> None:
        partial = ("app_label", "fake", "fake_initial", "plan", "check_unapplied", "prune")
        with database.migration_lock():
            if any(options[name] for name in partial) or not database.is_empty():
                super().handle(*args, **options)
                return
            # One transaction, so that a process killed half-way leaves the database empty. SQLite can change tables
            # in a transaction only if foreign keys were switched off before it began.
            with connection.constraint_checks_disabled(), transaction.atomic():
                create_tables()
                emit_post_migrate_signal(verbosity=0, interactive=False, db=connection.alias, apps=apps, plan=[])
        if options["verbosity"]:
            self.stdout.write("Created the database.")


def create_tables() -> None:
    executor = MigrationExecutor(connection)
    # Not the live models, which differ: dj-stripe's link tables have narrower keys there.
    final = executor.loader.project_state().apps
    with connection.schema_editor() as editor:
        for model in final.get_models():
            if model._meta.managed and not model._meta.proxy:
                editor.create_model(model)
    executor.recorder.ensure_schema()
    executor.recorder.migration_qs.bulk_create(
        executor.recorder.Migration(app=app, name=name)
        for key, migration in executor.loader.graph.nodes.items()
        for app, name in [*migration.replaces, key]
    )
