"""Writes to QuickBooks what Acodei would, from what it reads over Stripe's API. It writes each thing once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, Literal

import requests

from sandbox.clock import Clock
from sandbox.quickbooks.company import Company, Document
from sandbox.stripe import API_KEY, API_VERSION
from sandbox.stripe.currencies import exponent

Obj = dict[str, Any]

DAY = 86_400
LOOK_BACK = 7 * DAY  # longer than a bank debit is pending
SALES, FEES, REFUNDS = (f"Stripe {name} - Acodei" for name in ("Sales", "Fees", "Refunds"))


@dataclass(frozen=True)
class Setup:
    mode: Literal["receipts", "invoices", "daily"] = "receipts"
    fees: Literal["receipt", "deposit"] = "receipt"
    payouts: Literal["Deposit", "Transfer"] = "Deposit"
    # Acodei documents neither of these: whether Stripe's ids are kept, and where its day begins.
    writes_ids: bool = True
    hours_from_utc: int = 0
    since: int = 0


class Acodei:
    def __init__(self, company: Company, clock: Clock, stripe_url: str) -> None:
        self.company, self.clock, self.stripe_url = company, clock, stripe_url
        self.setup = Setup(**company.fact("acodei", {}))

    def configure(self, **choices: Any) -> None:
        self.setup = Setup(**asdict(self.setup) | choices)
        self.company.set_fact("acodei", asdict(self.setup))

    def catch_up(self) -> None:
        """Sync unless that has just been done."""
        if self.clock.now() > self.company.fact("synced_at", 0) + 60:
            self.sync()

    def sync(self) -> None:
        now = int(self.clock.now())
        with self.company.transaction(), requests.Session() as self._session:
            self._session.trust_env = False
            self.setup = Setup(**self.company.fact("acodei", {}))
            since = {"created[gte]": max(self.setup.since, self.company.fact("synced_at", 0) - LOOK_BACK)}
            entries = self._list("balance_transactions", since | {"expand[]": "data.source"})
            trade = [entry for entry in entries if entry["reporting_category"] in ("charge", "refund")]
            if self.setup.mode == "daily":
                self._summarise(trade, now)
            else:
                for entry in trade:
                    self._copy_movement(entry)
            if self.setup.mode == "invoices":
                self._copy_invoices(since)
            for payout in self._list("payouts", since | {"status": "paid"}):
                self._copy_payout(payout)
            self.company.set_fact("synced_at", now)

    def _copy_movement(self, entry: Obj) -> None:
        source, fee = entry["source"], entry["fee"] if self.setup.fees == "receipt" else 0
        is_uncleared = source["object"] == "charge" and source["status"] != "succeeded"
        if is_uncleared or self._has_written(entry["id"]):
            return
        charge = source if source["object"] == "charge" else self._get(f"charges/{source['charge']}")
        # A debit is dated on the day that it cleared, which is two before its money is available.
        at = entry["available_on"] - 2 * DAY if entry["type"] == "payment" else entry["created"]
        common = self._common(at, entry["currency"], source["id"], charge["customer"])
        if source["object"] == "refund":
            self._add("RefundReceipt", common, [(REFUNDS, -entry["amount"])])
        elif self.setup.mode == "receipts":
            self._add("SalesReceipt", common, [(SALES, entry["amount"]), (FEES, -fee)])
        else:
            self.company.add("Payment", common | {"TotalAmt": _major(entry["amount"], entry["currency"]), "Line": []})
            if fee:
                self._add("RefundReceipt", common, [(FEES, fee)])

    def _summarise(self, trade: list[Obj], now: int) -> None:
        days = defaultdict(list)
        for entry in trade:
            days[self._date(entry["created"]), entry["currency"]].append(entry)
        for (day, currency), entries in days.items():
            if day < self._date(now) and not self._has_written(f"{day} {currency}"):
                lines = [
                    (SALES, sum(entry["amount"] for entry in entries if entry["reporting_category"] == "charge")),
                    (REFUNDS, sum(entry["amount"] for entry in entries if entry["reporting_category"] == "refund")),
                    (FEES, -sum(entry["fee"] for entry in entries) if self.setup.fees == "receipt" else 0),
                ]
                common = self._common(entries[0]["created"], currency)
                if sum(amount for _, amount in lines) < 0:
                    self._add("RefundReceipt", common, [(item, -amount) for item, amount in lines])
                else:
                    self._add("SalesReceipt", common, lines)

    def _copy_invoices(self, since: Obj) -> None:
        for invoice in self._list("invoices", since):
            if invoice["status"] != "draft" and invoice["total"] > 0 and not self._has_written(invoice["id"]):
                issued = invoice["status_transitions"]["finalized_at"]
                common = self._common(issued, invoice["currency"], invoice["id"], invoice["customer"])
                self._add("Invoice", common | {"DocNumber": f"{invoice['number']}-AC1"}, [(SALES, invoice["total"])])
        for note in self._list("credit_notes", since):
            if not self._has_written(note["id"]):
                common = self._common(note["created"], note["currency"], note["id"], note["customer"])
                self._add("CreditMemo", common, [(SALES, note["total"])])

    def _copy_payout(self, payout: Obj) -> None:
        if self._has_written(payout["id"]):
            return
        common = self._common(payout["arrival_date"], payout["currency"], payout["id"])
        amount = _major(payout["amount"], payout["currency"])
        if self.setup.payouts == "Transfer":
            self.company.add("Transfer", common | {"Amount": amount})
            return
        fees = 0
        if self.setup.fees == "deposit":
            fees = sum(entry["fee"] for entry in self._list("balance_transactions", {"payout": payout["id"]}))
        lines: list[Obj] = [{"Amount": _major(payout["amount"] + fees, payout["currency"]), "LinkedTxn": []}]
        if fees:
            detail = {"DetailType": "DepositLineDetail", "DepositLineDetail": {"AccountRef": {"name": FEES}}}
            lines.append({"Amount": _major(-fees, payout["currency"]), **detail})
        self.company.add("Deposit", common | {"TotalAmt": amount, "Line": lines})

    def _common(self, at: int, currency: str, stripe_id: str = "", customer: str | None = None) -> Document:
        document: Document = {"TxnDate": self._date(at), "CurrencyRef": {"value": currency.upper()}, "SyncToken": "0"}
        if stripe_id and self.setup.writes_ids:
            document["PrivateNote"] = f"Stripe {stripe_id}"
        if customer:
            name = self.company.fact(customer) or self._get(f"customers/{customer}").get("name") or customer
            self.company.set_fact(customer, name)
            document["CustomerRef"] = {"name": name}
        return document

    def _add(self, entity: str, common: Document, amounts: list[tuple[str, int]]) -> None:
        currency = common["CurrencyRef"]["value"].lower()
        total = _major(sum(amount for _, amount in amounts), currency)
        lines: list[Obj] = [
            {
                "Amount": _major(amount, currency),
                "DetailType": "SalesItemLineDetail",
                "SalesItemLineDetail": {"ItemRef": {"name": item}},
            }
            for item, amount in amounts
            if amount
        ]
        lines.append({"Amount": total, "DetailType": "SubTotalLineDetail", "SubTotalLineDetail": {}})
        number = self.company.fact("number", 1000) + 1
        self.company.set_fact("number", number)
        self.company.add(entity, {"DocNumber": str(number), **common, "TotalAmt": total, "Line": lines})

    def _has_written(self, name: str) -> bool:
        """Asking marks it as written."""
        before = self.company.fact(f"written {name}", False)
        self.company.set_fact(f"written {name}", True)
        return bool(before)

    def _date(self, timestamp: int) -> str:
        return f"{datetime.fromtimestamp(timestamp + self.setup.hours_from_utc * 3600, UTC):%Y-%m-%d}"

    def _list(self, path: str, filters: Obj) -> list[Obj]:
        """Oldest first."""
        return list(self._pages(path, filters))[::-1]

    def _pages(self, path: str, filters: Obj) -> Iterator[Obj]:
        page: Obj = {"has_more": True, "data": []}
        while page["has_more"]:
            after = {"starting_after": page["data"][-1]["id"]} if page["data"] else {}
            page = self._get(path, filters | after | {"limit": 100})
            yield from page["data"]

    def _get(self, path: str, params: Obj | None = None) -> Obj:
        headers = {"Authorization": f"Bearer {API_KEY}", "Stripe-Version": API_VERSION}
        response = self._session.get(f"{self.stripe_url}/v1/{path}", params=params, headers=headers, timeout=30)
        response.raise_for_status()
        return dict(response.json())


def _major(minor: int, currency: str) -> float:
    """QuickBooks' amounts are JSON numbers."""
    return float(minor / 10 ** exponent(currency))
