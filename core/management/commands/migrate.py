"""``migrate``, with a short cut for an empty database.

Replaying dj-stripe's migrations takes most of a minute. They hold no data steps, so on a database without its tables
we create them straight from its models and record the migrations as applied. Its later ones then run as usual.
"""

from typing import Any

from django.apps import apps
from django.core.management.commands import migrate
from django.db import connections
from django.db.migrations.executor import MigrationExecutor

SLOW_APP = "djstripe"


class Command(migrate.Command):
    def handle(self, *args: Any, **options: Any) -> None:
        partial = ("app_label", "fake", "fake_initial", "plan", "check_unapplied", "prune")
        if not any(options[name] for name in partial):
            create_slow_app(options["database"])
        super().handle(*args, **options)


def create_slow_app(database: str) -> None:
    connection = connections[database]
    if any(table.startswith(f"{SLOW_APP}_") for table in connection.introspection.table_names()):
        return
    executor = MigrationExecutor(connection)
    graph = executor.loader.graph
    # Ours go first: every migration step is slower once dj-stripe's many models are part of the state.
    executor.migrate([node for node in graph.leaf_nodes() if node[0] != SLOW_APP])
    with connection.schema_editor() as editor:
        for model in apps.get_app_config(SLOW_APP).get_models():
            if model._meta.managed and not model._meta.proxy:
                editor.create_model(model)
        for app, name in graph.nodes:
            if app == SLOW_APP:
                for replaced in [*graph.nodes[app, name].replaces, (app, name)]:
                    executor.recorder.record_applied(*replaced)
