"""Results for formulas that a workbook saved without one: numbers, cell references, + - * / and SUM.

Older QuickBooks exports write every amount as a formula and save 0 as its result.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from decimal import Decimal

from openpyxl.utils import column_index_from_string

from core.tables import limits
from core.tables.cells import Cell, Unreadable

Place = tuple[int, int]

_REFERENCE = re.compile(r"([A-Z]{1,3})([0-9]{1,7})(?:_([A-Z]{1,3})([0-9]{1,7}))?")
_ARITHMETIC = re.compile(r"[A-Z0-9.:,()+\-*/ ]{1,8192}")
_OPERATORS: dict[type, Callable[[Decimal, Decimal], Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class _Unknown(Exception):
    pass


class Calculator:
    """Works out the ``pending`` formulas and writes each result into ``rows``. A place is (row number, cell index)."""

    def __init__(self, rows: dict[int, list[Cell]], pending: dict[Place, str]) -> None:
        self.rows, self.pending = rows, pending
        self.steps = 0

    def run(self) -> None:
        for place in list(self.pending):
            self._cell(place)

    def _cell(self, place: Place) -> Cell:
        row, index = place
        self.steps += 1
        cells = self.rows.get(row, [])
        # The cell stays Unreadable while it is worked out, so a circular reference fails.
        if formula := self.pending.pop(place, None):
            try:
                cells[index] = self._formula(formula)
            except (_Unknown, SyntaxError, ArithmeticError, RecursionError, MemoryError):
                return cells[index]
        return cells[index] if index < len(cells) else ""

    def _formula(self, formula: str) -> Cell:
        text = formula.removeprefix("=").replace("$", "").upper().strip()
        if not _ARITHMETIC.fullmatch(text):
            raise _Unknown
        node = ast.parse(text.replace(":", "_"), mode="eval").body
        if isinstance(node, ast.Name) and "_" not in node.id:
            [cell] = self._range(node)
            return Decimal(0) if cell == "" else cell
        return self._number(node)

    def _number(self, node: ast.expr) -> Decimal:
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e30:
                return Decimal(str(value))
            case ast.UnaryOp(op=ast.USub()):
                return -self._number(node.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._number(node.operand)
            case ast.BinOp():
                return self._chain(node)
            case ast.Call(func=ast.Name(id="SUM"), keywords=[]):
                return sum((term for argument in node.args for term in self._terms(argument)), Decimal(0))
            case ast.Name() if "_" not in node.id:
                [cell] = self._range(node)
                if isinstance(cell, Decimal) or cell == "":
                    return cell if isinstance(cell, Decimal) else Decimal(0)
        raise _Unknown

    def _chain(self, node: ast.expr) -> Decimal:
        """A total written as B1+B2+… nests as deeply as it is long, so it is unwound without recursion."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            steps.append((_OPERATORS[type(node.op)], node.right))
            node = node.left
        if not steps:
            raise _Unknown
        result = self._number(node)
        for apply, operand in reversed(steps):
            result = apply(result, self._number(operand))
        if result.adjusted() > 30 or (result and result.adjusted() < -30):
            raise _Unknown
        return result

    def _terms(self, node: ast.expr) -> Iterator[Decimal]:
        if not isinstance(node, ast.Name):
            yield self._number(node)
            return
        for cell in self._range(node):
            if isinstance(cell, Decimal):
                yield cell
            elif not isinstance(cell, str):
                raise _Unknown

    def _range(self, node: ast.Name) -> Iterator[Cell]:
        match = _REFERENCE.fullmatch(node.id)
        if not match:
            raise _Unknown
        top, bottom = sorted([int(match[2]), int(match[4] or match[2])])
        left, right = sorted(column_index_from_string(letters) for letters in (match[1], match[3] or match[1]))
        if self.steps + (bottom - top + 1) * (right - left + 1) > limits.FORMULA_STEPS:
            raise _Unknown
        return (self._cell((row, index)) for row in range(top, bottom + 1) for index in range(left - 1, right))


def without_result(formula: str) -> Unreadable:
    return Unreadable(
        f"the formula {formula[:60]!r} has no saved result; open the workbook in a spreadsheet and save it again"
    )
