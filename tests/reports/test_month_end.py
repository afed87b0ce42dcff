"""The workbook and the close, for the company in books.py."""

import threading
from io import BytesIO, StringIO
from zipfile import ZipFile

import pytest
from django.core.management import CommandError, call_command
from django.db import connection, transaction
from openpyxl import load_workbook

from core import posting
from core.admin import ui
from core.errors import Refusal
from core.models import AuditEntry, Merchant
from core.periods import Period
from invoices.models import Invoice
from reports.models import Closing, Month
from reports.services.closing import close_month, reopen_month
from tests.backoffice import Operator, action_url, by, make_account, make_plan
from tests.reports import books
from tests.reports.books import book_of, rows_of


@pytest.fixture
def company(merchant, set_time, operator):
    return books.small_company(merchant, set_time)


def export(*arguments):
    call_command("export_month", *map(str, arguments), stderr=StringIO())


def test_the_workbook(company, merchant, tmp_path):
    export("2026-02", "--out", tmp_path / "february.xlsx")
    book = load_workbook(tmp_path / "february.xlsx")
    assert book.sheetnames == [
        *("Summary", "Accounts", "Usage by tier", "Invoices", "Payments"),
        *("Credits and refunds", "Aging", "Open discrepancies"),
    ]
    accounts = book["Accounts"]
    assert [row[:1] + row[4:10] for row in accounts.values] == [
        ("account_id", "currency", "ST units", "fees", "usage", "charges", "total"),
        ("007", "USD", 1_600_000, 100, 628, 60, 788),
        ("bolt", "USD", None, 100, 0, 0, 100),
        ("cove", "USD", None, 0, 0.3, 0, 0.3),
        ("dorf", "EUR", None, 200, 0, 0, 200),
        ("old", "USD", None, 0, 0, 75, 75),
    ]
    assert (accounts["B3"].value, accounts["B3"].data_type) == ("=Bolt", "s")
    assert (accounts["J5"].number_format[:3], accounts.freeze_panes, accounts.auto_filter.ref) == ('"€"', "A2", "A1:M6")
    assert [row[3:7] + row[9:] for row in book["Usage by tier"].values][1:5] == [
        ("Tier 1", 1_000_000, 0.5, 1000, 500, "A2", "2026-03"),
        ("Tier 2", 500_000, 0.28, 1000, 140, "A2", "2026-03"),
        ("Correction", None, None, None, 28, "A3", "2026-04"),
        ("Credit: Agreed", None, None, None, -40, "A2-CN", "2026-03"),
    ]

    march = book_of(merchant, "2026-03")
    assert march["Summary"][2:8] == [
        ("Opening receivables", 200, 225),
        ("Invoiced", 0, 1089),
        ("Collected", -200, -475),
        ("Credited", 0, -20),
        ("Written off", 0, -100),
        ("Closing receivables", 0, 719),
    ]
    assert {("Owed on the invoices in Aging", 0, 719), ("Difference", 0, 0), ("Net", 0, 454)} <= set(march["Summary"])
    assert [row[2:3] + row[6:11] for row in march["Payments"][1:]] == [
        ("D1", "EUR", 200, "USD", 7, 213),
        ("L1", "USD", 75, None, None, None),
        ("A2", "USD", 400, "USD", 0, 400),
    ]


def test_csv_and_refusals(company, tmp_path):
    export("2026-02", "--out", tmp_path / "accounts.csv")
    assert (tmp_path / "accounts.csv").read_text().splitlines()[2] == (
        "bolt,'=Bolt,Growth,Meterbook,USD,,100.00,0.00,0.00,100.00,0.00,0.00,100.00"
    )
    export("2026-02", "--out", tmp_path / "aging.csv", "--sheet", "Aging")
    assert "L0,2025-11-02,2025-12-02,88,USD,50.00,,,,50.00," in (tmp_path / "aging.csv").read_text()
    for arguments, cause in [
        (["February", "--out", tmp_path / "x.xlsx"], "YYYY-MM"),
        (["2026-06", "--out", tmp_path / "x.xlsx"], "has not begun"),
        (["2026-02", "--out", tmp_path / "x.pdf"], "must end in"),
        (["2026-02", "--out", tmp_path / "x.csv", "--sheet", "Tax"], "no sheet 'Tax'"),
        (["2026-02", "--out", tmp_path / "aging.csv" / "x.csv"], "cannot be written"),
    ]:
        with pytest.raises(CommandError, match=cause):
            export(*arguments)
    assert not list(tmp_path.glob("x.*"))


def test_a_company_with_no_invoices_has_a_workbook_and_a_page(operator, merchant):
    assert len(book_of(merchant, "2026-03")["Accounts"]) == 1
    assert "March 2026 In progress" in operator.reads(Month)
    assert "March 2026 has not ended" in operator.reads(Month.objects.get())


def test_the_months_of_a_legacy_account_are_not_listed(operator, merchant):
    make_account(make_plan(merchant), start="2014-06", cohort="old")
    operator.reads(Month)
    assert [str(month.period) for month in Month.objects.all()] == ["2026-03"]


def test_what_is_heard_of_after_a_close_is_posted_in_the_open_month(company, merchant):
    before = rows_of(merchant, "billed-and-collected")
    books.close(merchant, "2026-03")
    stored = book_of(merchant, "2026-03")

    books.pay(Invoice.objects.get(number="A2"), "2026-03-28", 60_00)
    late = books.issue(company["cove"], "C4", "2026-03-30", [("charge", "2026-03", 5_00)])
    assert (late.posted, late.lines.get().period) == ("2026-04", "2026-03")
    after = rows_of(merchant, "billed-and-collected")
    assert after[:2] == before[:2]
    assert after[2][:4] == ("2026-04", 719_00, 298_00 + 5_00, 100_00 + 60_00)
    assert book_of(merchant, "2026-03") == stored
    today = set(book_of(merchant, "2026-03", current=True)["Summary"])
    assert {("Less what was posted in a later month", 0, 55), ("Difference", 0, 0), ("Charges", 0, -15)} <= today
    assert posting.month_for(Merchant.objects.create(slug="other"), late.issued_at) == "2026-03"


def test_months_close_and_reopen_in_order(company, merchant):
    with pytest.raises(Refusal, match="still missing"):
        close_month(merchant=merchant, period=Period("2026-02"), **by())
    books.close(merchant, "2026-02")
    for period, cause in [
        ("2026-01", "locked already"),
        ("2026-04", "Close March 2026 first"),
        ("2026-05", "not ended"),
    ]:
        with pytest.raises(Refusal, match=cause):
            books.close(merchant, period)
    books.close(merchant, "2026-03")
    for period, cause in [("2026-02", "Reopen March 2026 first"), ("2026-04", "is not closed")]:
        with pytest.raises(Refusal, match=cause):
            reopen_month(merchant=merchant, period=Period(period), reason="Why not", **by())
    assert Closing.objects.filter(reopened_at=None).count() == 2


def test_an_operator_closes_and_reopens(company, operator):
    assert "November 2025" in operator.reads(Month)
    month = Month.objects.get(period="2026-03")
    page = operator.reads(month)
    for words in ("Acme (007) – No total for ST", "Invoice A2 – Its email has not gone out", "Ties out", "$719.00"):
        assert words in page
    viewer, closer = Operator.who_may("view_month"), Operator.who_may("view_month", "close_month")
    assert viewer.client.post(action_url(month, "close")).status_code == 403
    assert Operator.who_may().client.get(ui.url_of_view(month, "xlsx")).status_code == 403

    assert "still missing" in closer.is_refused(month, "close")["reason"]
    assert "March 2026 is closed" in closer.does(month, "close", reason="Usage comes next week")
    stored = viewer.client.get(ui.url_of_view(month, "xlsx")).content
    assert len(ZipFile(BytesIO(viewer.client.get(ui.url_of_view(month, "zip")).content)).namelist()) == 8
    assert closer.client.post(action_url(month, "reopen")).status_code == 403
    assert "reason" in operator.is_refused(month, "reopen")
    assert "open again" in operator.does(month, "reopen", reason="A wire was missed")
    entry = AuditEntry.objects.get(action="month.reopened")
    assert (entry.actor, entry.summary) == ("ada", "Reopened March 2026: A wire was missed")

    assert books.pay(Invoice.objects.get(number="A2"), "2026-03-28", 60_00).posted == "2026-03"
    operator.does(month, "close", reason="Now with the wire")
    assert ("Closing receivables", 0, 659) in book_of(month.merchant, "2026-03")["Summary"]
    assert viewer.client.get(ui.url_of_view(month, "xlsx"), {"close": month.closings.first().pk}).content == stored


@pytest.mark.skipif(connection.vendor != "postgresql", reason="SQLite has one writer at a time")
def test_a_close_waits_for_a_posting_that_is_under_way(transactional_db, account, merchant):
    def close():
        books.close(merchant, "2026-02")
        connection.close()

    closer = threading.Thread(target=close)
    with transaction.atomic():
        books.issue(account, "A1", "2026-02-01", [("fee", "2026-02", 100_00)])
        closer.start()
        closer.join(timeout=1.5)
    closer.join()
    assert ("Closing receivables", 100) in book_of(merchant, "2026-02")["Summary"]
