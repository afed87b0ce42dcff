"""The documents that Acodei should have made of what happened in Stripe, in each of its modes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

from billing.models import Account
from invoices.models import CreditNote, Invoice, Payment
from reconciliation.models import BalanceTransaction, BookDocument, Books, Payout
from reconciliation.services.findings import Link, row_link, stripe_link

Type, Category = BookDocument.Type, BalanceTransaction.Category

# A bank debit is in Stripe's balance from its start, and reaches QuickBooks when it has cleared.
DEBIT = "py_"
LONGEST_DEBIT = timedelta(days=14)

RECEIPTS = (Type.SALES_RECEIPT, Type.REFUND_RECEIPT)
BANKED = (Type.DEPOSIT, Type.TRANSFER)  # which of the two depends on Acodei's holding account
TYPES: dict[str, tuple[str, ...]] = {
    Books.Mode.RECEIPTS: (*RECEIPTS, *BANKED),
    Books.Mode.DAILY: (*RECEIPTS, *BANKED),
    Books.Mode.INVOICES: (Type.INVOICE, Type.PAYMENT, Type.CREDIT_MEMO, Type.REFUND_RECEIPT, *BANKED),
}


@dataclass
class Expected:
    key: str
    title: str
    types: tuple[str, ...]
    happened_at: datetime  # the wait for a sync runs from here
    day: date
    currency: str
    total_minor: int
    last_day: date | None = None  # where any day up to this one would be right
    other_totals: tuple[int, ...] = ()  # right too, under a mapping that we cannot see
    fees_minor: int | None = None  # what its fee lines should come to
    refunds_minor: int | None = None
    stripe_ids: frozenset[str] = frozenset()
    number: str = ""
    account: Account | None = None
    is_optional: bool = False  # it may be absent or voided
    cause_if_missing: str = ""
    links: list[Link] = field(default_factory=list)


class Expectations:
    def __init__(self, books: Books, since: date) -> None:
        self.books, self.zone = books, books.zone
        self.since = datetime.combine(since, time(), self.zone)
        accounts = Account.objects.filter(merchant=books.merchant).exclude(stripe_customer_id="")
        self.accounts = {account.stripe_customer_id: account for account in accounts}
        entries = BalanceTransaction.objects.filter(merchant=books.merchant)
        self.entries = list(entries.filter(created_at__gte=self.since))
        refunded = entries.filter(created_at__gte=self.since, category=Category.REFUND).values("charge_id")
        self.payers = dict(
            entries.filter(category=Category.SALE, source_id__in=refunded).values_list("source_id", "customer_id")
        )
        # A debit that fails keeps its entry, and gets a second one that takes the money back.
        taken_back = entries.filter(category=Category.OTHER, charge_id__startswith=DEBIT, amount_minor__lt=0)
        self.failed_debits = dict(taken_back.values_list("charge_id", "created_at"))
        debits = Payment.objects.filter(merchant=books.merchant, stripe_id__startswith=DEBIT, paid_at__isnull=False)
        self.debits_ended = self.failed_debits | dict(debits.values_list("stripe_id", "paid_at"))

    def all(self) -> list[Expected]:
        mode = self.books.mode
        sales = self._days() if mode == Books.Mode.DAILY else self._movements()
        receivables = [*self._invoices(), *self._credit_notes()] if mode == Books.Mode.INVOICES else []
        return [*sales, *receivables, *self._payouts()]

    def _day(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def _cleared_at(self, entry: BalanceTransaction) -> datetime:
        if entry.category != Category.SALE or not entry.source_id.startswith(DEBIT):
            return entry.created_at
        return max(entry.created_at, self.debits_ended.get(entry.source_id) or entry.created_at + LONGEST_DEBIT)

    def _movements(self) -> Iterator[Expected]:
        has_fee_line = self.books.fees == Books.Fees.RECEIPT
        for entry in self.entries:
            fee = entry.fee_minor if has_fee_line else 0
            if entry.category == Category.REFUND:
                yield self._of(entry, "Refund to", Type.REFUND_RECEIPT, entry.amount_minor - fee, None)
            elif entry.category == Category.SALE and self.books.mode == Books.Mode.RECEIPTS:
                yield self._of(entry, "Payment from", Type.SALES_RECEIPT, entry.amount_minor - fee, fee)
            elif entry.category == Category.SALE:
                yield self._of(entry, "Payment from", Type.PAYMENT, entry.amount_minor, None)
                if fee:  # a payment has no lines, so its fee becomes a refund receipt of its own
                    yield self._of(entry, "Fee on a payment from", Type.REFUND_RECEIPT, -fee, None, key="fee:")

    def _of(
        self, entry: BalanceTransaction, words: str, kind: str, total: int, fees: int | None, key: str = ""
    ) -> Expected:
        account = self.accounts.get(entry.customer_id or self.payers.get(entry.charge_id, ""))
        ids = {
            entry.stripe_id,
            entry.source_id,
            *([entry.payment_intent_id] if entry.category == Category.SALE else []),
        }
        day, cleared_at = self._day(entry.created_at), self._cleared_at(entry)
        return Expected(
            key + entry.stripe_id,
            f"{words} {account or 'a customer with no account here'} on {day}",
            (kind,),
            cleared_at,
            day,
            entry.currency,
            total,
            last_day=self._day(cleared_at),
            is_optional=entry.source_id in self.failed_debits,
            fees_minor=fees,
            stripe_ids=frozenset(ids - {""}),
            account=account,
            links=[stripe_link(entry.charge_id or entry.source_id)],
        )

    def _days(self) -> Iterator[Expected]:
        days = defaultdict(list)
        for entry in self.entries:
            if not entry.source_id.startswith("po_"):
                days[self._day(entry.created_at), entry.currency].append(entry)
        has_fee_line = self.books.fees == Books.Fees.RECEIPT
        for (day, currency), entries in days.items():
            trade = [entry for entry in entries if entry.category in (Category.SALE, Category.REFUND)]
            fees = sum(entry.fee_minor for entry in trade) if has_fee_line else 0
            total = sum(entry.amount_minor for entry in trade) - fees
            # Disputes and the like are in the summary only if somebody has mapped them.
            odd = [entry for entry in entries if entry not in trade]
            others = (sum(entry.amount_minor for entry in odd), sum(entry.net_minor for entry in odd)) if odd else ()
            yield Expected(
                f"day:{day}:{currency}",
                f"The summary of {day}",
                RECEIPTS,
                datetime.combine(day + timedelta(days=1), time(), self.zone),
                day,
                currency,
                total,
                other_totals=tuple(total + other for other in others),
                fees_minor=None if odd else fees,
                refunds_minor=-sum(entry.amount_minor for entry in trade if entry.category == Category.REFUND),
                is_optional=not trade,
            )

    def _invoices(self) -> Iterator[Expected]:
        invoices = Invoice.objects.filter(merchant=self.books.merchant).exclude(stripe_id="").select_related("account")
        for invoice in invoices.filter(issued_at__gte=self.since):
            day = self._day(invoice.issued_at)
            yield Expected(
                invoice.stripe_id,
                f"{invoice} of {invoice.account}",
                (Type.INVOICE,),
                invoice.issued_at,
                day - timedelta(days=3),  # it may be dated when it was drafted
                invoice.currency,
                invoice.total_minor,
                last_day=day,
                stripe_ids=frozenset([invoice.stripe_id]),
                number=invoice.number,
                account=invoice.account,
                is_optional=invoice.total_minor <= 0 or invoice.status in ("void", "uncollectible"),
                links=[row_link(invoice), stripe_link(invoice.stripe_id)],
            )

    def _credit_notes(self) -> Iterator[Expected]:
        notes = CreditNote.objects.filter(merchant=self.books.merchant, issued_at__gte=self.since)
        for note in notes.select_related("account"):
            assert note.issued_at
            yield Expected(
                note.stripe_id,
                f"{note} of {note.account}",
                (Type.CREDIT_MEMO,),
                note.issued_at,
                self._day(note.issued_at),
                note.currency,
                -note.total_minor,
                stripe_ids=frozenset([note.stripe_id]),
                number=note.number,
                account=note.account,
                is_optional=note.status == CreditNote.Status.VOID,
                links=[row_link(note), stripe_link(note.stripe_id)],
            )

    def _payouts(self) -> Iterator[Expected]:
        payouts = Payout.objects.filter(merchant=self.books.merchant, arrives_on__gte=self.since.date())
        for payout in payouts.prefetch_related("entries"):
            entries = [entry for entry in payout.entries.all() if entry.source_id != payout.stripe_id]
            is_plain = all(entry.category in (Category.SALE, Category.REFUND) for entry in entries)
            has_fees = self.books.fees == Books.Fees.DEPOSIT and payout.is_itemised and is_plain
            yield Expected(
                payout.stripe_id,
                f"The payout of {self._day(payout.created_at)}",
                BANKED,
                max([datetime.combine(payout.arrives_on, time(), self.zone), *map(self._cleared_at, entries)]),
                min(self._day(payout.created_at), payout.arrives_on),
                payout.currency,
                payout.amount_minor,
                last_day=payout.arrives_on,
                fees_minor=sum(entry.fee_minor for entry in entries) if has_fees else None,
                stripe_ids=frozenset([payout.stripe_id]),
                is_optional=payout.status != "paid" or not payout.is_automatic or payout.amount_minor <= 0,
                cause_if_missing=""
                if is_plain
                else "It holds a dispute or another odd transaction, which Acodei needs a mapping for before it syncs.",
                links=[stripe_link(payout.stripe_id)],
            )
