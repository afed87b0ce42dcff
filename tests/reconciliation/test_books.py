"""Five customers pay $499.00 on 17 January, with a fee of $14.77 each, and one gets $50.00 back."""

import pytest

from billing.models import Account
from core import imports
from reconciliation.models import BalanceTransaction, Books, Discrepancy, Run
from reconciliation.services import runs
from sandbox.quickbooks import Acodei
from sandbox.quickbooks.server import fault
from tests.reconciliation.conftest import connect, reconcile, still_open
from tests.reconciliation.reports import NEW_LIST_HEADER, as_csv


@pytest.fixture
def paid(story):
    """They are the legacy biller's customers, whose money is in the same books."""
    for code in "12345":
        account = story.account(code, "flat", cohort="later", settle=False)
        customer = story.stripe.customers.create({"name": account.name})
        Account.objects.filter(pk=account.pk).update(stripe_customer_id=customer.id)
        method = story.stripe.payment_methods.attach("pm_card_visa", {"customer": customer.id})
        invoice = story.stripe.invoices.create({"customer": customer.id, "currency": "usd"})
        story.stripe.invoice_items.create(
            {"customer": customer.id, "invoice": invoice.id, "amount": 499_00, "currency": "usd"}
        )
        story.stripe.invoices.finalize_invoice(invoice.id)
        story.stripe.invoices.pay(invoice.id, {"payment_method": method.id})
    story.down_until("2026-01-18 09:00")
    story.stripe.refunds.create({"charge": story.stripe.charges.list().data[0].id, "amount": 50_00})
    story.down_until("2026-01-24 09:00")
    return story


def synced(story, quickbooks, **setup):
    acodei = Acodei(quickbooks.company, quickbooks.clock, story.sandbox.url)
    acodei.configure(**setup)
    acodei.sync()
    connect(quickbooks, story.merchant)
    Books.objects.update(mode=acodei.setup.mode, fees=acodei.setup.fees)
    return quickbooks.company


@pytest.mark.parametrize("writes_ids", [pytest.param(True, marks=pytest.mark.slow), False])
def test_each_fault_in_receipts_is_found_once(paid, quickbooks, writes_ids):
    company = synced(paid, quickbooks, writes_ids=writes_ids)
    missing, copied, voided, deleted, altered = company.all("SalesReceipt")
    [refund], [deposit] = company.all("RefundReceipt"), company.all("Deposit")
    company.delete(missing)
    assert reconcile(paid, "books") == [("books_missing", -484_23)]

    company.add("SalesReceipt", copied)
    company.void(voided)
    company.delete(deleted)
    company.change_line(altered, 1, by=-0.01)
    company.save(refund | {"TxnDate": "2026-01-21"})
    company.change_line(deposit, 0, by=100)
    stray = {"TxnDate": "2026-01-20", "TotalAmt": 12.5, "Line": [], "CustomerRef": {"name": "Walk-in"}}
    company.add("SalesReceipt", stray)
    company.add("SalesReceipt", stray | {"PrivateNote": "From Stripe"})

    # With no id, no name and another amount, nothing says that the deposit is the payout.
    in_deposit = [("books_altered", 100_00)] if writes_ids else [("books_missing", -2371_15)]
    expected = [
        ("books_altered", None),
        ("books_altered", 1),
        ("books_deleted", -484_23),
        ("books_duplicate", 484_23),
        ("books_missing", -484_23),
        ("books_unexpected", 12_50),
        ("books_voided", -484_23),
        *in_deposit,
    ]
    assert reconcile(paid, "books") == reconcile(paid, "books")
    assert sorted(still_open(), key=str) == sorted(expected, key=str)
    assert {row.account.code: row.kind for row in Discrepancy.objects.filter(title__startswith="Payment")} == {
        "1": "books_missing",
        "2": "books_duplicate",
        "3": "books_voided",
        "4": "books_deleted",
        "5": "books_altered",
    }

    company.add("SalesReceipt", missing)
    quickbooks.faults.append(lambda query: fault(200, "System Failure Error", "10000"))
    assert runs.run_check(merchant=paid.merchant, area="books", **paid.by).outcome == "not_checked"
    assert len(still_open()) == 8
    quickbooks.faults.clear()
    assert ("books_missing", -484_23) not in reconcile(paid, "books")


def test_invoice_sync_and_daily_summaries(paid, quickbooks):
    paid.settle()
    company = synced(paid, quickbooks, mode="invoices")
    assert reconcile(paid, "mirror", "books") == []
    company.change_line(company.all("Invoice")[0], 0, by=1)
    company.void(company.all("Payment")[1])
    company.delete(company.all("RefundReceipt")[2])
    assert reconcile(paid, "books") == [("books_altered", 1_00), ("books_deleted", 14_77), ("books_voided", -499_00)]

    for entity in ("Invoice", "Payment", "RefundReceipt"):
        for document in company.all(entity):
            company.delete(document)
    company.set_fact("synced_at", 0)
    synced(paid, quickbooks, mode="daily")
    assert reconcile(paid, "books") == []
    [day] = company.all("SalesReceipt")
    company.change_line(day, 0, by=5)
    company.change_line(company.all("SalesReceipt")[0], 1, by=-5)
    assert reconcile(paid, "books") == [("books_altered", 5_00)]
    assert Discrepancy.objects.get(state="open").title == "The summary of 2026-01-17: its fees"


def test_exports_are_believed_only_for_their_days_and_the_newest_wins(paid):
    def load(days, made, rows):
        body = [[day, kind, "", "Yes", name, "", "", "", amount] for day, kind, name, amount in rows]
        head = [["Transaction List by Date"], [days], [], NEW_LIST_HEADER.split("|")]
        footer = [[], [f"Monday, January {made}, 2026 08:00 AM"]]
        imports.get("ledger").run(as_csv([*head, *body, *footer]), merchant=paid.merchant, **paid.by)
        return reconcile(paid, "books")

    receipts = [("01/17/2026", "Sales Receipt", f"Customer {code}", "484.23") for code in "12345"]
    rest = [("01/19/2026", "Refund", "Customer 5", "-50.00"), ("01/20/2026", "Deposit", "", "2,371.15")]
    assert load("January 1-18, 2026", 18, receipts[1:]) == []  # it may not have synced by then
    assert Run.objects.first().not_checked[0]["reason"].endswith("to 2026-01-19 that no imported report covers.")
    assert load("January 1-18, 2026", 22, receipts[1:]) == [("books_missing", -484_23)]
    assert load("January 10-23, 2026", 23, receipts + rest) == []
    assert Run.objects.first().outcome == "clean"
    assert load("January 1-24, 2026", 24, [*receipts[:4], receipts[0], *rest]) == [
        ("books_deleted", -484_23),
        ("books_duplicate", 484_23),
    ]


def test_a_bank_debit_is_expected_only_once_it_has_cleared(story, quickbooks):
    story.plans("fee,USD,,fee,,,,100.00,Platform\n")
    good, bad = (story.account(code, "fee") for code in "12")
    story.until("2026-01-17 11:00")
    story.customers.pay(story.invoices(good)[0], "pm_usBankAccount_success")
    story.customers.pay(story.invoices(bad)[0], "pm_usBankAccount_insufficientFunds")
    story.down_until("2026-01-20 12:00")
    company = synced(story, quickbooks)
    assert (reconcile(story, "books"), company.all("SalesReceipt")) == ([], [])

    story.down_until("2026-01-30")
    story.settle()
    synced(story, quickbooks)
    assert reconcile(story, "cash", "books") == []
    assert BalanceTransaction.objects.filter(category="sale").count() == 2
    [receipt] = company.all("SalesReceipt")
    company.delete(receipt)
    assert reconcile(story, "books") == [("books_deleted", -99_20)]


def test_a_document_may_name_its_neighbours_in_stripe_and_not_itself(paid, quickbooks):
    paid.settle()
    company = synced(paid, quickbooks, mode="invoices", writes_ids=False)
    invoices, charges = (service.list().data[::-1] for service in (paid.stripe.invoices, paid.stripe.charges))
    for payment, invoice in zip(company.all("Payment"), invoices, strict=True):
        company.save(payment | {"PrivateNote": invoice.id})
    company.save(company.all("Deposit")[0] | {"PrivateNote": " ".join(charge.id for charge in charges)})
    assert reconcile(paid, "mirror", "books") == []


def test_a_mapped_dispute_is_no_stray_whichever_id_it_carries(paid, quickbooks):
    first, second = paid.stripe.charges.list().data[1:3]
    for charge in (first, second):
        paid.sandbox.dashboard.open_dispute(charge.id)
    company = synced(paid, quickbooks)
    entry = paid.stripe.balance_transactions.list().data[0]
    for note, total in [(entry.id, 15), (f"Stripe {first.id}", 499), ("Acodei", 514), ("Acodei", 77)]:
        company.add("RefundReceipt", {"TxnDate": "2026-01-24", "TotalAmt": total, "Line": [], "PrivateNote": note})
    assert reconcile(paid, "books") == [("books_unexpected", -77_00)]
