from invoices.services import reading
from tests.reports.books import book_of, close, rows_of


def test_a_fee_that_comes_after_the_close_leaves_the_closed_month_alone(story, desk):
    invoice = desk.invoice()
    merchant, months = invoice.merchant, {"from": "2026-01", "to": "2026-02"}
    story.customers.pay(invoice)
    reading.refresh_now(invoice)
    story.down_until("2026-02-01 09:00")
    close(merchant, "2026-01")
    stored = book_of(merchant, "2026-01")

    desk.wait(minutes=5)
    assert invoice.payments.values_list("posted", "cash_posted", "fee_minor").get() == ("2026-01", "2026-02", 3_20)
    assert rows_of(merchant, "net-revenue", **months) == [
        ("2026-01", 0, 0, 0, 0, 0, 0),
        ("2026-02", 100_00, 0, 0, 0, 3_20, 96_80),
    ]
    assert [row[3] for row in rows_of(merchant, "billed-and-collected", **months)] == [100_00, 0]
    january = book_of(merchant, "2026-01", current=True)
    assert (january["Payments"], january["Summary"][:-1]) == (stored["Payments"], stored["Summary"][:-1])
    assert [row[5:11] for row in book_of(merchant, "2026-02")["Payments"][1:]] == [
        ("Collected in January 2026; its fee came after the close", "USD", None, "USD", 3.2, 96.8)
    ]
