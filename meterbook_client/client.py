"""One method for each operation. An argument that is None is left out, so the API's default applies."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, Unpack
from urllib.parse import quote

from meterbook_client import types
from meterbook_client.transport import Transport

BATCH_SIZE = 1000


class Meterbook(Transport):
    """Where a method takes ``idempotency_key``, give your own so that a rerun of your program repeats nothing."""

    def create_account(self, account_id: str, **details: Unpack[types.NewAccount]) -> types.Account:
        """``name`` and ``contacts`` are required."""
        return self._write("POST", "accounts", account_id=account_id, **details)

    def update_account(self, account_id: str, **details: Unpack[types.AccountDetails]) -> types.Account:
        return self._write("PATCH", _path("accounts", account_id), **details)

    def account(self, account_id: str) -> types.Account:
        return self._read("accounts", account_id)

    def accounts(self) -> Iterator[types.Account]:
        return self.pages("accounts")

    def save_plan(self, plan: str, currency: str, prices: list[types.Price]) -> types.Plan:
        return self._write("PUT", _path("plans", plan), currency=currency, prices=prices)

    def plan(self, plan: str) -> types.Plan:
        return self._read("plans", plan)

    def plans(self) -> Iterator[types.Plan]:
        return self.pages("plans")

    def subscribe(
        self,
        account_id: str,
        plan: str | None = None,
        starts: str | None = None,
        **terms: Unpack[types.SubscriptionTerms],
    ) -> types.Subscription:
        return self._write("POST", _path("accounts", account_id, "subscription"), plan=plan, starts=starts, **terms)

    def subscription(self, account_id: str) -> types.Subscription:
        return self._read("accounts", account_id, "subscription")

    def sign_up_link(self, account_id: str, **terms: Unpack[types.SignUp]) -> types.Link:
        """A Checkout page on which the customer subscribes."""
        return self._write("POST", _path("accounts", account_id, "subscription", "checkout"), **terms)

    def upgrade(self, account_id: str, plan: str, *, preview: bool = False) -> types.Upgrade:
        return self._write("POST", _path("accounts", account_id, "subscription", "upgrade"), plan=plan, preview=preview)

    def set_dates(self, account_id: str, **dates: Unpack[types.Dates]) -> types.Subscription:
        """Here ``end=None`` is sent, and takes the contract's end away."""
        return self.send("POST", _path("accounts", account_id, "subscription", "dates"), dates).json()

    def give_discount(
        self, account_id: str, *, promotion_code: str | None = None, coupon: str | None = None
    ) -> types.Discount:
        path = _path("accounts", account_id, "discount")
        return self._write("POST", path, promotion_code=promotion_code, coupon=coupon)

    def discount(self, account_id: str) -> types.Discount:
        return self._read("accounts", account_id, "discount")

    def remove_discount(self, account_id: str) -> types.Discount:
        return self.send("DELETE", _path("accounts", account_id, "discount")).json()

    def change_plan(self, account_id: str, plan: str, starts: str | None = None) -> types.Subscription:
        return self._write("POST", _path("accounts", account_id, "subscription", "change"), plan=plan, starts=starts)

    def cancel(
        self, account_id: str, last_period: str | None = None, reason: str = "", *, early: bool | None = None
    ) -> types.Subscription:
        path = _path("accounts", account_id, "subscription", "cancel")
        return self._write("POST", path, last_period=last_period, reason=reason, early=early)

    def send_events(self, events: Iterable[types.Event]) -> types.EventCounts:
        """Any number, in batches. If one is refused, those before it are stored, and all are safe to send again."""
        counts: types.EventCounts = {"accepted": 0, "duplicates": 0}
        for reply in self._batches("usage/events", events):
            counts["accepted"] += reply["accepted"]
            counts["duplicates"] += reply["duplicates"]
        return counts

    def send_totals(self, totals: Iterable[types.Total]) -> list[types.TotalResult]:
        return [result for reply in self._batches("usage", totals) for result in reply["results"]]

    def usage(self, account_id: str, period: str | None = None) -> dict[str, Any]:
        return self._read("accounts", account_id, "usage", period=period)

    def entitlements(self, account_id: str) -> list[dict[str, Any]]:
        return self._read("accounts", account_id, "entitlements")["entitlements"]

    def entitlement(self, account_id: str, feature: str) -> dict[str, Any]:
        return self._read("accounts", account_id, "entitlements", feature)

    def consume(self, account_id: str, *, id: str, usage_type: str, quantity: int) -> dict[str, Any]:
        """Over a limit it raises ``ApiError`` with status 402."""
        body = {"id": id, "usage_type": usage_type, "quantity": quantity}
        return self.send("POST", _path("accounts", account_id, "consume"), body, is_repeatable=True).json()

    def overage(self, account_id: str) -> dict[str, Any]:
        return self._read("accounts", account_id, "overage")

    def agree_to_overage(self, account_id: str, agreed_by: str) -> dict[str, Any]:
        return self._write("PUT", _path("accounts", account_id, "overage"), agreed_by=agreed_by)

    def withdraw_from_overage(self, account_id: str) -> dict[str, Any]:
        return self.send("DELETE", _path("accounts", account_id, "overage")).json()

    def suspension(self, account_id: str) -> types.Suspension:
        return self._read("accounts", account_id, "suspension")

    def suspend(self, account_id: str, reason: str) -> types.Suspension:
        return self._write("PUT", _path("accounts", account_id, "suspension"), reason=reason)

    def resume_access(self, account_id: str) -> types.Suspension:
        return self.send("DELETE", _path("accounts", account_id, "suspension")).json()

    def tax(self) -> types.Tax:
        return self._read("tax")

    def switch_tax(self, enabled: bool) -> types.Tax:
        return self._write("PUT", "tax", enabled=enabled)

    def add_charge(
        self, account_id: str, *, period: str, description: str, amount_minor: int, reference: str
    ) -> types.Charge:
        content = {"period": period, "description": description, "amount_minor": amount_minor, "reference": reference}
        return self.send("POST", "charges", {"account_id": account_id, **content}).json()

    def charge(self, charge_id: int) -> types.Charge:
        return self._read("charges", charge_id)

    def withdraw_charge(self, charge_id: int) -> types.Charge:
        return self.send("DELETE", _path("charges", charge_id)).json()

    def charges(self, account_id: str | None = None, period: str | None = None) -> Iterator[types.Charge]:
        return self.pages("charges", account_id=account_id, period=period)

    def estimate(self, account_id: str) -> types.Estimate:
        return self._read("accounts", account_id, "estimate")

    def invoice(self, invoice_id: str) -> types.Invoice:
        return self._read("invoices", invoice_id)

    def invoice_pdf(self, invoice_id: str) -> bytes:
        return self.send("GET", _path("invoices", invoice_id, "pdf")).content

    def invoices(
        self, account_id: str | None = None, period: str | None = None, status: str | None = None
    ) -> Iterator[types.Invoice]:
        return self.pages("invoices", account_id=account_id, period=period, status=status)

    def record_payment(
        self,
        invoice_id: str,
        *,
        amount_minor: int,
        method: str,
        reason: str,
        reference: str = "",
        received_on: str | None = None,
        idempotency_key: str | None = None,
    ) -> types.Payment:
        body = {"invoice_id": invoice_id, "amount_minor": amount_minor, "method": method, "reason": reason}
        return self._write("POST", "payments", idempotency_key, reference=reference, received_on=received_on, **body)

    def payment(self, payment_id: str) -> types.Payment:
        return self._read("payments", payment_id)

    def payments(self, account_id: str | None = None, invoice_id: str | None = None) -> Iterator[types.Payment]:
        return self.pages("payments", account_id=account_id, invoice_id=invoice_id)

    def grant_credit(
        self,
        account_id: str,
        *,
        amount_minor: int,
        reason: str,
        kind: str | None = None,
        last_period: str | None = None,
        idempotency_key: str | None = None,
    ) -> types.Credit:
        body = {"account_id": account_id, "amount_minor": amount_minor, "reason": reason, "kind": kind}
        return self._write("POST", "credits", idempotency_key, last_period=last_period, **body)

    def record_prepayment(
        self,
        account_id: str,
        *,
        amount_minor: int,
        method: str,
        reason: str,
        reference: str = "",
        received_on: str | None = None,
        last_period: str | None = None,
        idempotency_key: str | None = None,
    ) -> types.Credit:
        body = {"amount_minor": amount_minor, "method": method, "reason": reason, "reference": reference}
        path = _path("accounts", account_id, "prepaid-credit")
        return self._write("POST", path, idempotency_key, received_on=received_on, last_period=last_period, **body)

    def credit_link(
        self, account_id: str, *, amount_minor: int, last_period: str | None = None, return_url: str | None = None
    ) -> types.Link:
        """A page on which the customer buys credit by card."""
        path = _path("accounts", account_id, "prepaid-credit", "checkout")
        return self._write("POST", path, amount_minor=amount_minor, last_period=last_period, return_url=return_url)

    def prepaid_credit(self, account_id: str) -> list[types.Drawdown]:
        return self._read("accounts", account_id, "prepaid-credit")["credits"]

    def commitment(self, account_id: str) -> types.Commitment:
        return self._read("accounts", account_id, "commitment")

    def set_commitment(
        self, account_id: str, *, amount_minor: int, starts: str | None = None, last_period: str | None = None
    ) -> types.Commitment:
        """An amount of 0 ends it."""
        path = _path("accounts", account_id, "commitment")
        return self._write("PUT", path, amount_minor=amount_minor, starts=starts, last_period=last_period)

    def credit(self, credit_id: str) -> types.Credit:
        return self._read("credits", credit_id)

    def credits(self, account_id: str | None = None) -> Iterator[types.Credit]:
        return self.pages("credits", account_id=account_id)

    def create_credit_note(
        self,
        invoice_id: str,
        *,
        amount_minor: int,
        reason: str,
        how: str | None = None,
        idempotency_key: str | None = None,
    ) -> types.CreditNote:
        body = {"invoice_id": invoice_id, "amount_minor": amount_minor, "reason": reason, "how": how}
        return self._write("POST", "credit-notes", idempotency_key, **body)

    def credit_note(self, credit_note_id: str) -> types.CreditNote:
        return self._read("credit-notes", credit_note_id)

    def credit_note_pdf(self, credit_note_id: str) -> bytes:
        return self.send("GET", _path("credit-notes", credit_note_id, "pdf")).content

    def credit_notes(self, account_id: str | None = None, invoice_id: str | None = None) -> Iterator[types.CreditNote]:
        return self.pages("credit-notes", account_id=account_id, invoice_id=invoice_id)

    def checkout_link(
        self, account_id: str, *, amount_minor: int | None = None, return_url: str | None = None
    ) -> types.Link:
        """A page that saves a card or, with an amount, takes a prepayment."""
        mode = "setup" if amount_minor is None else "payment"
        path = _path("accounts", account_id, "overage", "checkout")
        return self._write("POST", path, mode=mode, amount_minor=amount_minor, return_url=return_url)

    def portal_link(self, account_id: str) -> types.Link:
        """It signs one person in, once."""
        return self._write("POST", _path("accounts", account_id, "portal-links"))

    def biller(self, account_id: str, period: str) -> dict[str, Any]:
        return self._read("accounts", account_id, "biller", period=period)

    def billers(self, period: str) -> list[dict[str, Any]]:
        return self._read("billers", period=period)["results"]

    def billers_csv(self, period: str) -> bytes:
        return self.send("GET", "billers.csv", query={"period": period}).content

    def reports(self) -> list[dict[str, Any]]:
        return self._read("reports")["reports"]

    def report(self, name: str, parameters: Mapping[str, str] | None = None) -> dict[str, Any]:
        return self.send("GET", _path("reports", name), query=parameters).json()

    def pages(self, path: str, **query: Any) -> Iterator[Any]:
        """Every row of a list, newest first. Each page is fetched when it is reached."""
        while True:
            page = self.send("GET", path, query=query).json()
            yield from page["results"]
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def _read(self, *segments: str | int, **query: str | None) -> Any:
        return self.send("GET", _path(*segments), query=query).json()

    def _write(self, method: str, path: str, idempotency_key: str | None = None, /, **fields: Any) -> Any:
        body = {name: value for name, value in fields.items() if value is not None}
        return self.send(method, path, body, idempotency_key=idempotency_key).json()

    def _batches(self, path: str, items: Iterable[Any]) -> Iterator[Any]:
        rest = iter(items)
        while batch := list(islice(rest, BATCH_SIZE)):
            yield self.send("POST", path, batch, is_repeatable=True).json()


def _path(*segments: str | int) -> str:
    if unusable := {"", ".", ".."}.intersection(segments):  # the address would then name another route
        raise ValueError(f"{unusable.pop()!r} cannot be part of an address.")
    return "/".join(quote(str(segment), safe="") for segment in segments)
