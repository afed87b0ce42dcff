"""Each money report of the company in books.py, against figures worked out by hand."""

import html
import re
from decimal import Decimal as D

import pytest

from core.models import Merchant
from invoices.models import Invoice
from reports.admin.parts import report_url
from tests.backoffice import text_of
from tests.reports import books
from tests.reports.books import rows_of


@pytest.fixture(autouse=True)
def company(merchant, set_time, operator):
    return books.small_company(merchant, set_time)


def test_receivables(merchant):
    assert rows_of(merchant, "billed-and-collected") == [
        # Opens with L0 and C1. Bills A1, B1, C2 and L1. C2's 30 cents are carried forward.
        ("2026-02", 150_00, 284_30, 209_00, 30, 0, 225_00),
        # Bills A2, B2 and the rebate, which goes to the balance. Collects the wire and L1.
        ("2026-03", 225_00, 1089_00, 475_00, 40_00 - 20_00, 100_00, 719_00),
        # Bills A3 and B3, less the void B2. A3 uses $50 of balance. C1 is paid after its write-off.
        ("2026-04", 719_00, 298_00, 100_00, 50_00 + 21_80, -100_00, 945_20),
    ]
    assert rows_of(merchant, "billed-and-collected", currency="EUR")[:2] == [
        ("2026-02", 0, 200_00, 0, 0, 0, 200_00),
        ("2026-03", 200_00, 0, 200_00, 0, 0, 0),
    ]
    assert rows_of(merchant, "aging", as_of="2026-03-14") == [
        ("Acme", "007", 1000_00, 0, 0, 0, 0, 1000_00),
        ("=Bolt", "bolt", 0, 109_00, 0, 0, 0, 109_00),
        ("Cove", "cove", 0, 0, 100_00, 0, 0, 100_00),
        ("Old Co", "old", 0, 0, 0, 0, 50_00, 50_00),
    ]
    assert [(row[2], *row[4:]) for row in rows_of(merchant, "aging", as_of="2026-05-02", per="invoice")] == [
        ("A2", 0, 560_00, 0, 0, 0, 560_00),  # due on 2 April, so this is its thirtieth day
        ("A3", 248_00, 0, 0, 0, 0, 248_00),
        ("B3", 0, 0, 87_20, 0, 0, 87_20),  # its thirty-first
        ("L0", 0, 0, 0, 0, 50_00, 50_00),
    ]
    assert rows_of(merchant, "days-to-pay") == [
        ("2026-02", 2, D("7.5"), D("7.5"), D(50)),  # A1 in 10 days, and B1 in 5, which is late for a card
        ("2026-03", 1, D(35), D(35), D(100)),
        ("2026-04", 1, D(105), D(105), D(100)),
    ]
    assert rows_of(merchant, "failed-payments") == [
        ("2026-02", 2, 1, 1, 0, D(100), 109_00, 109_00),
        ("2026-03", 1, 1, 0, 0, D(0), 109_00, 0),
        ("2026-04", 0, 0, 0, 0, None, 0, 0),
    ]


def test_revenue(merchant):
    assert rows_of(merchant, "revenue") == [
        ("2026-02", 200_00, 640_00 + 28_00 - 40_00 + 30, 60_00 + 75_00, 0, 0, 963_30),
        ("2026-03", 300_00, 0, -20_00, 0, 0, 280_00),
        ("2026-04", 400_00, 0, 0, 30_00, 20_00, 350_00),
    ]
    assert rows_of(merchant, "top-accounts") == [
        ("Acme", "007", 1398_00, 40_00, 1358_00, D("85.2")),
        ("=Bolt", "bolt", 200_00, 20_00, 180_00, D("11.3")),
        ("Old Co", "old", 75_00, 0, 75_00, D("4.7")),
        ("Cove", "cove", -19_70, 0, -19_70, D("-1.2")),
    ]
    # Acme's February stays with Growth, though it was invoiced after the move to Scale.
    assert rows_of(merchant, "revenue-by-plan") == [
        ("Growth", 1083_30, 60_00, 1023_30, D("64.2")),
        ("Scale", 570_00, 0, 570_00, D("35.8")),
    ]
    assert rows_of(merchant, "revenue-by-usage-type") == [
        ("Not usage", 985_00, 20_00, 965_00, D("60.6")),
        ("ST", 668_30, 40_00, 628_30, D("39.4")),
    ]
    assert rows_of(merchant, "revenue-by-region") == [
        ("West", 1378_30, 40_00, 1338_30, D("84.0")),
        ("East", 200_00, 20_00, 180_00, D("11.3")),
        ("No region", 75_00, 0, 75_00, D("4.7")),
    ]
    assert rows_of(merchant, "revenue-by-plan", currency="EUR") == [("Europe", 200_00, 0, 200_00, D(100))]


def test_cash_and_tax(merchant):
    assert rows_of(merchant, "net-revenue") == [
        ("2026-02", 209_00, 0, 0, 0, 6_66, 202_34),
        ("2026-03", 220_00, 400_00, 35_00, 109_00, 22_00, 454_00),  # Dorf's €200 settled as $220
        ("2026-04", 0, 100_00, -10_00, -109_00, 0, 219_00),
    ]
    assert not any(any(row[1:]) for row in rows_of(merchant, "net-revenue", currency="EUR"))
    assert rows_of(merchant, "stripe-fees") == [
        ("2026-02", 2, 209_00, 6_66, 0, 0, 6_66, D("3.2")),
        ("2026-03", 1, 220_00, 7_00, 0, 15_00, 22_00, D(10)),
        ("2026-04", 0, 0, 0, 0, 0, 0, None),
    ]
    assert rows_of(merchant, "refunds", to="2026-03") == [("Outage", 1, 25_00), ("Duplicate", 1, 10_00)]
    assert rows_of(merchant, "refunds") == [("Outage", 1, 25_00)]
    assert rows_of(merchant, "tax") == [
        ("NY", "State (4%)", 12_00, 4_00, 80, 7_20),
        ("NYC", "City (5%)", 15_00, 5_00, 1_00, 9_00),
    ]
    books.void_credit(Invoice.objects.get(number="B3").credit_notes.get(), "2026-05-03")
    assert rows_of(merchant, "tax")[0][4] == 80
    assert rows_of(merchant, "tax", to="2026-05")[0][4] == 0


MONEY_REPORTS = """billed-and-collected aging days-to-pay failed-payments revenue top-accounts revenue-by-plan
    revenue-by-usage-type revenue-by-region expired-credit net-revenue stripe-fees refunds tax""".split()


def test_another_merchant_has_none_of_it():
    other = Merchant.objects.create(slug="other", name="Other")
    for name in MONEY_REPORTS:
        assert not any(any(row[1:]) for row in rows_of(other, name)), name


def test_each_kind_of_link_opens_rows_that_come_to_the_figure(operator):
    followed = set()
    for name in MONEY_REPORTS:
        page = operator.client.get(report_url(name), {"from": "2026-02", "to": "2026-04"}).content.decode()
        for address, figure in re.findall(r'<a class="bo-link" href="([^"]*\?[^"]*)">([^<]*)</a>', page):
            address = html.unescape(address)
            if (shape := re.sub(r"=[^&]*", "", address)) in followed:
                continue
            followed.add(shape)
            response = operator.client.get(address)
            assert response.status_code == 200, address
            if listed := response.context.get("cl"):
                assert listed.result_count == int(figure) if figure.isdigit() else listed.result_count, address
            if "/admin/reports/" in address:
                assert figure.lstrip("-") in text_of(response), address
    assert len(followed) > 15
