"""Tables that run over pages in linear time, repeat their header and keep a heading with the row below it.

ReportLab measures and copies all that remains of a table at every page break, which is quadratic. Here each row is
measured once, and each page gets a table of its own rows.
"""

import copy
from collections import defaultdict
from typing import Any

from reportlab.platypus import Flowable, FrameBreak
from xhtml2pdf.xhtml2pdf_reportlab import PmlTable

_MEASURED_AT_ONCE = 40
_UNBOUNDED = 72_000


class PagedTable(Flowable):
    def __init__(self, whole: PmlTable, parsed: Any, kept_with_next: set[int]) -> None:
        super().__init__()
        self.whole = whole
        self.rows: list[list[Any]] = parsed.data
        self.column_widths = list(parsed.colw)
        self.declared_heights = list(parsed.rowh)
        self.header = range(parsed.repeat)
        self.start: int = parsed.repeat
        self.kept_with_next = kept_with_next
        self.spaceBefore, self.spaceAfter, self.hAlign = whole.spaceBefore, whole.spaceAfter, whole.hAlign
        self.heights: dict[float, list[float]] = {}
        self.table_styles: list[tuple[Any, ...]] = []
        self.row_styles: dict[int, list[tuple[Any, ...]]] = defaultdict(list)
        for style in parsed.styles:
            first, last = style[1][1], style[2][1]
            if first < 0 or last < 0:
                self.table_styles.append(style)
            else:
                for row in range(first, last + 1):
                    self.row_styles[row].append(style)

    @staticmethod
    def suits(parsed: Any) -> bool:
        spans_rows = any(style[0] == "SPAN" and style[1][1] != style[2][1] for style in parsed.styles)
        return parsed.depth == 1 and 0 < parsed.repeat < len(parsed.data) and not spans_rows

    def wrap(self, width: float, height: float) -> tuple[float, float]:
        heights = self._measure(width)
        self.width, self.height = width, sum(heights[: len(self.header)]) + sum(heights[self.start :])
        return self.width, self.height

    def drawOn(self, canvas: Any, x: float, y: float, _sW: float = 0) -> None:
        table = self._page(len(self.rows), self.width)
        used, _ = table.wrapOn(canvas, self.width, _UNBOUNDED)
        table.drawOn(canvas, x, y, _sW + self.width - used)

    def split(self, width: float, height: float) -> list[Flowable]:
        heights = self._measure(width)
        room = height - sum(heights[: len(self.header)])
        fitting = self.start
        while fitting < len(heights) and heights[fitting] <= room:
            room -= heights[fitting]
            fitting += 1
        end = fitting
        while end > self.start and end - 1 in self.kept_with_next:
            end -= 1
        if end == self.start:
            if not self.canv._doctemplate.frame._atTop:
                return []
            # Not even an empty page holds these rows. xhtml2pdf knows how to cut inside one.
            table = self._table([*self.header, *range(self.start, len(self.rows))], self.declared_heights)
            table.wrapOn(self.canv, width, height)
            return table.splitOn(self.canv, width, height)
        page = self._page(end, width)
        if end == len(self.rows):
            return [page]
        rest = copy.copy(self)
        rest.__dict__.pop("_postponed", None)
        rest.start, rest.spaceBefore = end, 0
        # A row that only a heading above it pushed out must not start again on this page, under a second header.
        return [page, FrameBreak(), rest]

    def _measure(self, width: float) -> list[float]:
        if width not in self.heights:
            heights: list[float] = []
            for first in range(0, len(self.rows), _MEASURED_AT_ONCE):
                rows = range(first, min(first + _MEASURED_AT_ONCE, len(self.rows)))
                table = self._table(list(rows), self.declared_heights)
                table.wrapOn(getattr(self, "canv", None), width, _UNBOUNDED)
                heights += table._rowHeights
            self.heights[width] = heights
        return self.heights[width]

    def _page(self, end: int, width: float) -> PmlTable:
        return self._table([*self.header, *range(self.start, end)], self._measure(width))

    def _table(self, rows: list[int], heights: list[Any]) -> PmlTable:
        styles = self.table_styles + [
            (name, (first[0], position), (last[0], position), *values)
            for position, row in enumerate(rows)
            for name, first, last, *values in self.row_styles[row]
        ]
        table = PmlTable(
            [self.rows[row] for row in rows],
            colWidths=list(self.column_widths),
            rowHeights=[heights[row] for row in rows],
            repeatRows=len(self.header),
            hAlign=self.hAlign,
            style=styles,
        )
        table.totalWidth, table.spaceBefore = self.whole.totalWidth, self.spaceBefore
        table.marginLeft, table.marginRight = self.whole.marginLeft, self.whole.marginRight
        return table
