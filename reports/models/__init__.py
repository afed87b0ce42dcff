from reports.models.access import Report
from reports.models.behind import CreditedLine, InvoicedLine, LedgerEntry
from reports.models.closing import Closing, Month

__all__ = [
    "Closing",
    "CreditedLine",
    "InvoicedLine",
    "LedgerEntry",
    "Month",
    "Report",
]
