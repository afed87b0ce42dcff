from reports.models.access import Report
from reports.models.behind import CreditedLine, InvoicedLine, LedgerEntry
from reports.models.closing import Closing, Month
from reports.models.digests import DigestSubscription
from reports.models.insights import Insight, InsightRefresh

__all__ = [
    "Closing",
    "CreditedLine",
    "DigestSubscription",
    "Insight",
    "InsightRefresh",
    "InvoicedLine",
    "LedgerEntry",
    "Month",
    "Report",
]
