"""Tables that run over pages in linear time, repeat their header and keep a heading with the row below it.

ReportLab measures and copies all that remains of a table at every page break, which is quadratic. Here each row is
measured once, and each page gets a table of its own rows.
"""

import copy
from collections import defaultdict
from typing import Any

from reportlab.platypus import Flowable, Spacer
from xhtml2pdf.xhtml2pdf_reportlab import PmlTable

_MEASURED_AT_ONCE = 40
_UNBOUNDED = 72_000


class PagedTable(Flowable):
    def __init__(self, whole: PmlTable, parsed: Any) -> None:
        super().__init__()
        self.whole = whole
        self.rows: list[list[Any]] = parsed.data
        # xhtml2pdf puts each cell in a frame that can shrink or be cut. A row that fits a page needs neither.
        self.bare_rows: list[list[Any]] = [[getattr(cell, "_content", cell) or "" for cell in row] for row in self.rows]
        self.column_widths = list(parsed.colw)
        self.declared_heights = list(parsed.rowh)
        self.header = range(parsed.repeat)
        self.start: int = parsed.repeat
        self.kept_with_next = {i for i, row in enumerate(self.bare_rows) if any(p.getKeepWithNext() for p in row[0])}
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
        self.width, self.height = width, self._height(len(self.rows), width)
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
            table = self._table(self.rows, [*self.header, *range(self.start, len(self.rows))], self.declared_heights)
            table.wrapOn(self.canv, width, height)
            return table.splitOn(self.canv, width, height)
        if end == len(self.rows):
            return [self._page(end, width)]
        # The layout that only counts pages is thrown away, so it needs no rows drawn.
        page = Spacer(0, self._height(end, width)) if self.canv._doctemplate.counting_pages else self._page(end, width)
        rest = copy.copy(self)
        rest.__dict__.pop("_postponed", None)
        rest.start, rest.spaceBefore = end, 0
        return [page, rest]

    def _measure(self, width: float) -> list[float]:
        if width not in self.heights:
            heights: list[float] = []
            for first in range(0, len(self.rows), _MEASURED_AT_ONCE):
                rows = range(first, min(first + _MEASURED_AT_ONCE, len(self.rows)))
                table = self._table(self.bare_rows, list(rows), self.declared_heights)
                table.wrapOn(getattr(self, "canv", None), width, _UNBOUNDED)
                heights += table._rowHeights
            self.heights[width] = heights
        return self.heights[width]

    def _height(self, end: int, width: float) -> float:
        heights = self._measure(width)
        return sum(heights[: len(self.header)]) + sum(heights[self.start : end])

    def _page(self, end: int, width: float) -> PmlTable:
        return self._table(self.bare_rows, [*self.header, *range(self.start, end)], self._measure(width))

    def _table(self, cells: list[list[Any]], rows: list[int], heights: list[Any]) -> PmlTable:
        styles = self.table_styles + [
            (name, (first[0], position), (last[0], position), *values)
            for position, row in enumerate(rows)
            for name, first, last, *values in self.row_styles[row]
        ]
        table = PmlTable(
            [list(cells[row]) for row in rows],
            colWidths=list(self.column_widths),
            rowHeights=[heights[row] for row in rows],
            repeatRows=len(self.header),
            hAlign=self.hAlign,
            style=[("LEADING", (0, 0), (-1, -1), 0), *styles],
        )
        table.totalWidth, table.spaceBefore = self.whole.totalWidth, self.spaceBefore
        table.marginLeft, table.marginRight = self.whole.marginLeft, self.whole.marginRight
        return table
