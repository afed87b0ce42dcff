"""``migrate``, one process at a time and with a short cut for an empty database.

Replaying dj-stripe's migrations takes most of a minute. They hold no data steps, so on an empty database we create its
tables in their final shape and record the migrations as applied. Its later ones then run as usual.
"""

from typing import Any

from django.apps import apps
from django.core.management.commands import migrate
from django.core.management.sql import emit_post_migrate_signal
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from core import database

SLOW_APP = "djstripe"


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
    graph = executor.loader.graph
    executor.migrate([node for node in graph.leaf_nodes() if node[0] != SLOW_APP])
    # The models as its migrations leave them. Its live ones differ: their link tables have narrower keys.
    final = executor.loader.project_state(graph.leaf_nodes(SLOW_APP)).apps
    with connection.schema_editor() as editor:
        for model in final.get_app_config(SLOW_APP).get_models():
            if model._meta.managed and not model._meta.proxy:
                editor.create_model(model)
    for app, name in graph.nodes:
        if app == SLOW_APP:
            for applied in [*graph.nodes[app, name].replaces, (app, name)]:
                executor.recorder.record_applied(*applied)
