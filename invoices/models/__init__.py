from invoices.models.commitments import Commitment
from invoices.models.corrections import Correction, CorrectionThreshold
from invoices.models.credits import BalanceEntry, CreditNote, CreditNoteLine
from invoices.models.invoices import Difference, Invoice, InvoiceLine
from invoices.models.movements import Movement
from invoices.models.payments import Dispute, Payment, Refund
from invoices.models.requests import Closure

__all__ = [
    "BalanceEntry",
    "Closure",
    "Commitment",
    "Correction",
    "CorrectionThreshold",
    "CreditNote",
    "CreditNoteLine",
    "Difference",
    "Dispute",
    "Invoice",
    "InvoiceLine",
    "Movement",
    "Payment",
    "Refund",
]
