"""Made-up QuickBooks reports in the shapes that its exports have."""

import csv
import io

from openpyxl import Workbook

from core.tables import Source

FOOTER = [[], [], [], ["Accrual basis Tuesday, March 17, 2026 09:00 AM GMTZ"]]


def report(title, header, body, days="March 1-16, 2026"):
    return [[title], ["Lanternfish, Inc."], [days], [], header.split("|"), *body, *FOOTER]


def as_csv(rows, name="report.csv"):
    out, width = io.StringIO(), max(map(len, rows))
    csv.writer(out).writerows(row + [""] * (width - len(row)) if row else [] for row in rows)
    return Source(name, out.getvalue().encode())


def as_xlsx(rows):
    """Formulas are saved with no result."""
    book, out = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(out)
    return Source("report.xlsx", out.getvalue())


NEW_LIST_HEADER = "Date|Transaction type|Num|Posting (Y/N)|Name|Memo|Account name|Split|Amount"
NEW_LIST = report(
    "Transaction List by Date",
    NEW_LIST_HEADER,
    [
        ["03/02/2026", "Sales Receipt", "1001", "Yes", "Dvořák, s.r.o.", "", "Undeposited Funds", "", "5,000.00"],
        ["03/04/2026", "Refund", "", "Yes", "Total Media", "two\nlines", "Undeposited Funds", "", "-300.00"],
        ["TOTAL", "", "", "", "", "", "", "", "$4,700.00"],
    ],
)
OLD_LIST = report(
    "Transaction List by Date",
    "|Date|Transaction Type|Num|Posting|Name|Memo/Description|Account|Split|Amount",
    [
        ["", "03/02/2026", "Sales Receipt", 1001, "Yes", "Dvořák, s.r.o.", "", "Checking", "-Split-", "=5000.00"],
        ["", "03/04/2026", "Refund", "", "Yes", "Total Media", "", "Checking", "Sales", "=-300.00"],
        ["TOTAL", "", "", "", "", "", "", "", "", "=(J6)+(J7)"],
    ],
)
GROUPED_LIST = report(
    "Transaction List by Date",
    "|" + NEW_LIST_HEADER,
    [
        ["Sales Receipt"],
        ["", "03/02/2026", "Sales Receipt", "1001", "Yes", "Dvořák, s.r.o.", "", "", "", 5000.000000000004],
        ["Total for Sales Receipt", "", "", "", "", "", "", "", "", "=SUM(J7:J7)"],
        ["Refund"],
        ["", "03/04/2026", "Refund", "", "Yes", "Total Media", "", "", "", -300],
        ["Total for Refund", "", "", "", "", "", "", "", "", "=J10"],
        ["", "TOTAL", "", "", "", "", "", "", "", "=J8+J11"],
    ],
)
NEW_INVOICES = report(
    "Invoice List by Date",
    "Date|Transaction type|Num|Name|Memo|Due date|Amount|Open balance",
    [
        ["03/02/2026", "Invoice", "00123", "Acme", "", "04/01/2026", "1,250.50", "0.00"],
        ["03/13/2026", "Invoice", "AB12-0002-AC1", "Acme", "Voided", "04/12/2026", "", ""],
        ["TOTAL", "", "", "", "", "", "$1,250.50", "$0.00"],
    ],
)
OLD_INVOICES = report(
    "Invoice List by Date",
    "|Date|Transaction Type|Num|Name|Memo/Description|Due Date|Amount|Open Balance",
    [
        ["", "03/02/2026", "Invoice", "00123", "Acme", "", "04/01/2026", "=1250.50", "=0.00"],
        ["", "03/13/2026", "Invoice", "AB12-0002-AC1", "Acme", "Voided", "04/12/2026", "=0.00", "=0.00"],
    ],
)


def _sales(header, figures):
    sale, fee, parent, refund, child, both, total = figures
    return report(
        "Sales by Customer Detail",
        header,
        [
            ["Total Media"],
            ["", "03/02/2026", "Sales Receipt", "1001", "Stripe Sales - Acodei", "", "1.00", "", sale, ""],
            ["", "03/02/2026", "Sales Receipt", "1001", "Stripe Fees - Acodei", "", "1.00", "", fee, ""],
            ["Total for Total Media", "", "", "", "", "", "2.00", "", parent],
            ["   24/7 News"],
            ["", "03/04/2026", "Refund", "1002", "Stripe Refunds - Acodei", "", "-1.00", "", refund, ""],
            ["   Total for 24/7 News", "", "", "", "", "", "-1.00", "", child],
            ["Total for Total Media with sub-customers", "", "", "", "", "", "1.00", "", both],
            ["TOTAL", "", "", "", "", "", "1.00", "", total],
        ],
    )


NEW_SALES = _sales(
    "|Transaction date|Transaction type|Num|Product/Service full name|Description|Quantity|Sales price|Amount|Balance",
    ["1,000.00", "-29.30", "$970.70", "(50.00)", "-$50.00", "$920.70", "$920.70"],
)
OLD_SALES = _sales(
    "|Date|Transaction Type|Num|Product/Service|Memo/Description|Qty|Sales Price|Amount|Balance",
    ["=1000.00", "=-29.30", "=(I7)+(I8)", "=-50.00", "=I11", "=(I9)+(I12)", "=I13"],
)
