"""A report is declared once, and from that gets its page, its files, its command and its API route.

::

    @report(
        "billed",
        "Billed revenue",
        group="Revenue",
        definition="What was invoiced for each month of service, after discounts and before tax.",
        columns=[Column("month", "Month", Kind.MONTH), Column("billed", "Billed", Kind.MONEY, total=True)],
        chart=Chart("bar", x="month", series=["billed"]),
    )
    def billed(asked: Asked) -> Iterator[Row]:
        for month, minor in selectors.billed(asked.merchant, asked.currency, asked.first, asked.last):
            yield {"month": month, "billed": Link(minor, Invoice, query={"period": month})}

The function is called for one currency at a time, so neither a table nor a chart can mix them.
"""

from reports.framework.declaration import REPORTS, Asked, Chart, Choice, Column, Kind, Link, Report, Row, report
from reports.framework.running import Result, ask, find, ratio, run

__all__ = [
    "REPORTS",
    "Asked",
    "Chart",
    "Choice",
    "Column",
    "Kind",
    "Link",
    "Report",
    "Result",
    "Row",
    "ask",
    "find",
    "ratio",
    "report",
    "run",
]
