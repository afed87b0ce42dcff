"""Django works out a query's columns, joins and order afresh each time, which takes far longer than most of our queries
do. This remembers them for each shape of plain query. Conditions are compiled as usual, and no row is ever cached.

It leans on the SQL compiler of Django 5.2. A test compares its SQL with the stock compiler's.
"""

from dataclasses import dataclass
from typing import Any

from django.db.backends.base.base import BaseDatabaseWrapper


@dataclass
class _Shape:
    select: list[Any]
    klass_info: dict[str, Any]
    order_by: list[Any]
    alias_map: dict[str, Any]
    table_map: dict[str, list[str]]
    references: dict[str, int]
    converters: dict[int, Any]


def _key(query: Any) -> tuple[Any, ...] | None:
    """What decides the shape of a query for model instances. None for any other."""
    is_unusual = (
        query.annotations
        or query.extra
        or query.extra_order_by
        or query.extra_tables
        or query.combinator
        or query.distinct
        or query.subquery
        or query.external_aliases
        or query._filtered_relations
        or query.group_by is not None
        or query.selected is not None
        or not query.default_cols
        or query.model is None
        or not all(type(name) is str for name in query.order_by)
    )
    if is_unusual:
        return None
    tables = tuple(
        (alias, table.identity, table.join_type, query.alias_refcount[alias] > 0)
        for alias, table in query.alias_map.items()
    )
    order = tuple(query.order_by), query.default_ordering, query.standard_ordering
    columns = str(query.select_related), frozenset(query.deferred_loading[0]), query.deferred_loading[1]
    return query.model, tables, query.alias_prefix, columns, order


def _remembering(stock: Any) -> type:
    shapes: dict[tuple[Any, ...], _Shape] = {}

    class SQLCompiler(stock):
        shape: _Shape | None = None

        def pre_sql_setup(self, with_col_aliases: bool = False) -> tuple[list[Any], list[Any], list[Any]]:
            query = self.query
            if with_col_aliases or (key := _key(query)) is None:
                return super().pre_sql_setup(with_col_aliases=with_col_aliases)
            if key not in shapes:
                shapes[key] = self._work_out()
            self.shape = shape = shapes[key]
            query.alias_map.update(shape.alias_map)
            query.table_map = {table: list(aliases) for table, aliases in shape.table_map.items()}
            for alias, count in shape.references.items():
                query.alias_refcount[alias] = query.alias_refcount.get(alias, 0) + count
            self.select, self.klass_info, self.col_count = shape.select, shape.klass_info, len(shape.select)
            self.annotation_col_map: dict[str, int] = {}
            self.has_extra_select = False
            self.where, self.having, self.qualify = query.where.split_having_qualify(must_group_by=False)
            return [], shape.order_by, []

        def _work_out(self) -> _Shape:
            query = self.query.clone()
            compiler = stock(query, self.connection, self.using)
            order_by = compiler.pre_sql_setup()[1]
            added = {alias: n - self.query.alias_refcount.get(alias, 0) for alias, n in query.alias_refcount.items()}
            converters = compiler.get_converters([column for column, _, _ in compiler.select])
            return _Shape(
                compiler.select, compiler.klass_info, order_by, query.alias_map, query.table_map, added, converters
            )

        def get_converters(self, expressions: list[Any]) -> dict[int, Any]:
            return self.shape.converters if self.shape else super().get_converters(expressions)

    return SQLCompiler


def install(connection: BaseDatabaseWrapper, **signal: Any) -> None:
    operations: Any = connection.ops
    if "compiler" not in vars(operations):
        stock = operations.compiler
        ours = _remembering(stock("SQLCompiler"))
        operations.compiler = lambda name: ours if name == "SQLCompiler" else stock(name)
