from reconciliation.models.books import BookDocument, Books, LedgerExport
from reconciliation.models.discrepancies import Discrepancy, Run
from reconciliation.models.stripe import BalanceTransaction, MeterReading, Payout, Progress

__all__ = [
    "BalanceTransaction",
    "BookDocument",
    "Books",
    "Discrepancy",
    "LedgerExport",
    "MeterReading",
    "Payout",
    "Progress",
    "Run",
]
