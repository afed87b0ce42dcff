"""Storing an exported report as documents."""

import hashlib
from datetime import date, datetime
from typing import Any

from django.db import transaction

from core import audit
from core.models import Merchant
from core.tables.text import fold, fold_keyword
from reconciliation.models import BookDocument, Books, LedgerExport
from reconciliation.services.quickbooks.connection import books_of
from reconciliation.services.quickbooks.documents import OUTGOING, marks_of_stripe, minor_units

Type = BookDocument.Type

TRANSACTION_LIST = "Transaction List by Date"
INVOICE_LIST = "Invoice List by Date"
SALES_DETAIL = "Sales by Customer Detail"
LISTS_IN_FULL: dict[str, list[str]] = {
    TRANSACTION_LIST: Type.values,
    INVOICE_LIST: [Type.INVOICE],
    SALES_DETAIL: [Type.SALES_RECEIPT, Type.REFUND_RECEIPT, Type.INVOICE, Type.CREDIT_MEMO],
}
_TYPES: dict[str, str] = {fold_keyword(name): name for name in Type.values} | {
    "refund": Type.REFUND_RECEIPT,
    "creditnote": Type.CREDIT_MEMO,
    "adjustmentnote": Type.CREDIT_MEMO,
    "receivepayment": Type.PAYMENT,
    "bankdeposit": Type.DEPOSIT,
}


def type_of(text: str) -> str | None:
    return _TYPES.get(fold_keyword(text))


@transaction.atomic
def store(
    *,
    merchant: Merchant,
    file_name: str,
    report: str,
    span: tuple[date, date] | None,
    made_on: date | None,
    rows: list[dict[str, Any]],
    actor: str,
    now: datetime,
) -> bool:
    """Returns whether the report is new. It speaks for the days that its title names, or else those of its rows."""
    books = books_of(merchant)
    digest = hashlib.sha256(repr((report, span, made_on, [sorted(row.items()) for row in rows])).encode()).hexdigest()
    days = [*(span or ()), *(row["date"] for row in rows)]
    facts = {
        "file_name": file_name[:300],
        "report": report,
        "types": LISTS_IN_FULL.get(report, []),
        "first_day": min(days),
        "last_day": max(days),
        "made_on": made_on or now.astimezone(books.zone).date(),
        "row_count": len(rows),
        "imported_at": now,
        "imported_by": actor[:200],
    }
    export, is_new = LedgerExport.objects.get_or_create(merchant=merchant, digest=digest, defaults=facts)
    if is_new:
        BookDocument.objects.bulk_create(_documents(export, rows, books))
        audit.record("quickbooks.imported", f"Imported {report} from {export}", target=export, actor=actor, now=now)
    return is_new


def _documents(export: LedgerExport, rows: list[dict[str, Any]], books: Books) -> list[BookDocument]:
    documents: list[BookDocument] = []
    latest: dict[tuple[Any, ...], BookDocument] = {}
    has_lines = export.report == SALES_DETAIL
    for row in rows:
        kind = type_of(row["type"])
        if kind not in export.types or fold(row.get("posting") or "") in ("n", "no"):
            continue
        assert kind
        amount = minor_units(row["amount"], books.home_currency)
        identity = (kind, row["date"], row["number"], row["name"])
        document = latest.get(identity) if has_lines else None
        # Without a number, only a fee is known to belong to the line before it.
        if document is None or not (row["number"] or fold(books.fee_item) in fold(row["item"])):
            document = latest[identity] = BookDocument(
                merchant_id=export.merchant_id,
                export=export,
                type=kind,
                day=row["date"],
                number=row["number"][:100],
                name=row["name"][:500],
                currency=books.home_currency,
                total_minor=0,
                lines=[] if has_lines else None,
            )
            documents.append(document)
        if document.lines is not None:
            document.lines.append([row["item"], amount])
        # A list signs these by the account that it shows them against.
        unsigned = (
            -abs(amount) if kind in OUTGOING else abs(amount) if kind in (Type.PAYMENT, Type.TRANSFER) else amount
        )
        document.total_minor += amount if has_lines else unsigned
        document.is_voided = document.total_minor == 0 and (amount == 0 or row["memo"].startswith("Voided"))
        marks = marks_of_stripe(" ".join(row[name] for name in ("number", "name", "item", "memo", "split", "account")))
        document.stripe_ids = sorted({*document.stripe_ids, *marks["stripe_ids"]})
        document.mentions_stripe |= marks["mentions_stripe"]
    return documents
