"""Jinja's sandbox, narrowed so that a merchant's template can neither run code nor exhaust a worker.

The sandbox alone stops access to Python's internals. It does not stop a loop that never ends or text that doubles
forty times, so every way to repeat work or to grow a value is counted here.
"""

import time
import traceback
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from jinja2 import StrictUndefined, Template, TemplateSyntaxError, nodes, pass_context
from jinja2.exceptions import SecurityError
from jinja2.runtime import Context, Macro
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jinja2.visitor import NodeTransformer
from markupsafe import Markup

from invoices.pdf.errors import BadTemplate

MAX_SOURCE = 200_000
MAX_OUTPUT = 8_000_000
_MAX_JOINED = 200_000
_MAX_STEPS = 300_000
_MAX_SECONDS = 20
_FILTERS = "capitalize default first last length list lower reverse select selectattr rejectattr title trim upper"
_FILE_NAME = "<invoice template>"


@dataclass
class _Budget:
    ends_at: float
    steps: int = _MAX_STEPS
    characters: int = 4 * MAX_OUTPUT  # a macro's output is counted again where it is printed

    def spend(self, *, steps: int = 0, characters: int = 0) -> None:
        self.steps -= steps
        self.characters -= characters
        if self.characters < 0:
            raise SecurityError("it produces too much text")
        if self.steps < 0 or time.monotonic() > self.ends_at:
            raise SecurityError("its loops run for too long")


_budget: ContextVar[_Budget] = ContextVar("template_budget")


def fill(source: str, variables: dict[str, Any]) -> str:
    template = _compile(source)
    token = _budget.set(_Budget(ends_at=time.monotonic() + _MAX_SECONDS))
    try:
        return template.render(variables)
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == _FILE_NAME]
        cause = "a macro calls itself without end" if isinstance(error, RecursionError) else str(error)
        raise BadTemplate(cause, lines[-1] if lines else None) from error
    finally:
        _budget.reset(token)


@lru_cache(maxsize=32)
def _compile(source: str) -> Template:
    if len(source) > MAX_SOURCE:
        raise BadTemplate(f"it is longer than {MAX_SOURCE:,} characters")
    sandbox = _Sandbox()
    try:
        tree = _Guard().visit(sandbox.parse(source)).set_environment(sandbox)
        return Template.from_code(sandbox, sandbox.compile(tree, filename=_FILE_NAME), {})
    except TemplateSyntaxError as error:
        raise BadTemplate(error.message or "the syntax is wrong", error.lineno) from error
    except (RecursionError, SyntaxError, ValueError) as error:
        raise BadTemplate("it nests too deeply or holds too long a number") from error


def _within(limit: int, pieces: Iterable[str]) -> Iterator[str]:
    for piece in pieces:
        limit -= len(piece)
        if limit < 0:
            raise SecurityError("it produces too much text")
        _budget.get().spend(characters=len(piece))
        yield piece


# Taking the context keeps Jinja from running these while it compiles, when there is no budget.
@pass_context
def _counted(_context: Context, items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        _budget.get().spend(steps=1)
        yield item


@pass_context
def _join(_context: Context, items: Iterable[Any], separator: str = "") -> str:
    pieces = (Markup.escape(piece) for index, item in enumerate(items) for piece in (separator if index else "", item))
    return Markup("".join(_within(_MAX_JOINED, pieces)))


@pass_context
def _printed(_context: Context, value: Any) -> Any:
    _budget.get().spend(characters=len(str(value)))
    return "" if value is None else value


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"+", "*", "**", "%"})

    def __init__(self) -> None:
        super().__init__(
            autoescape=True,
            undefined=StrictUndefined,
            finalize=_printed,
            trim_blocks=True,
            lstrip_blocks=True,
            optimized=False,
        )
        self.globals.clear()
        self.filters = {name: self.filters[name] for name in _FILTERS.split()}
        self.filters |= {"join": _join, "_counted": _counted}

    @staticmethod
    def concat(pieces: Iterable[str]) -> str:
        return "".join(_within(MAX_OUTPUT, pieces))

    def call(self, context: Context, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if isinstance(function, StrictUndefined):
            function()  # raises, naming what is undefined
        if not isinstance(function, Macro):
            raise SecurityError("only the template's own macros can be called")
        _budget.get().spend(steps=1)
        return super().call(context, function, *args, **kwargs)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if operator == "**" or not all(isinstance(side, int | float) and abs(side) < 1e12 for side in (left, right)):
            raise SecurityError(f"{operator} cannot be used here; join text with ~ and keep numbers small")
        return super().call_binop(context, operator, left, right)


class _Guard(NodeTransformer):
    def generic_visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> nodes.Node:
        if isinstance(node, nodes.Extends | nodes.Include | nodes.Import | nodes.FromImport):
            raise BadTemplate("other files cannot be included", node.lineno)
        if isinstance(node, nodes.EvalContextModifier):
            raise BadTemplate("escaping cannot be switched off", node.lineno)
        if _can_nest(node):
            raise BadTemplate("a list written in a template can hold only fixed text and numbers", node.lineno)
        node = super().generic_visit(node, *args, **kwargs)
        if isinstance(node, nodes.For):
            node.iter = _filtered(node.iter, "_counted")
        if isinstance(node, nodes.Concat):
            return _filtered(nodes.List(node.nodes, lineno=node.lineno), "join")
        return node


def _can_nest(node: nodes.Node) -> bool:
    """A list that holds an earlier one twice doubles in size when it is printed or compared."""
    if isinstance(node, nodes.Name):
        return node.name in {"varargs", "kwargs"}
    if isinstance(node, nodes.Dict | nodes.List) or (isinstance(node, nodes.Tuple) and node.ctx == "load"):
        return node.find(nodes.Name) is not None
    return False


def _filtered(value: nodes.Node, name: str) -> nodes.Filter:
    return nodes.Filter(value, name, [], [], None, None, lineno=value.lineno)
