"""A month from usage to its close, and what is heard of afterwards."""

from datetime import date

from core.periods import Period
from invoices.services import closures, credit_notes, payments, refunds
from reconciliation.kinds import Area
from reconciliation.services import runs
from reports.selectors import readiness, receivables
from reports.services.closing import close_month
from sandbox.simulation import results
from tests.reports.books import book_of

JANUARY, FEBRUARY = Period("2026-01"), Period("2026-02")


def missing(story):
    checks = readiness.checks(story.merchant, JANUARY, story.now)
    return [check.title for check in checks if check.gaps]


def test_january_is_closed_and_a_wire_dated_in_it_is_posted_in_february(story):
    story.plans("small,USD,,fee,,,,100,Fee\nsmall,USD,ST,per_unit,,0.50,1000,,Impressions\n")
    by_wire, by_card = story.account("wire", "small"), story.account("card", "small", card="pm_card_visa")
    story.charge(by_wire, "2026-01", "60.00")
    story.charge(by_card, "2026-01", "-130.00", "Rebate")
    story.until("2026-02-01 06:00")
    assert missing(story) == ["Usage is in", "Invoices are finalized", "The month is reconciled"]

    story.usage(by_wire, "2026-01", ST=400_000)
    story.usage(by_card, "2026-01", ST=10_000)
    story.until("2026-02-05")
    for area in Area.values:
        runs.run_check(merchant=story.merchant, area=area, **story.by)
    assert missing(story) == []
    close_month(merchant=story.merchant, period=JANUARY, **story.by)
    january = book_of(story.merchant, JANUARY)
    assert results.summary([JANUARY]).splitlines()[1:] == [
        "card,2026-01,USD,100.00,5.00,-130.00,-25.00",
        "wire,2026-01,USD,100.00,200.00,60.00,360.00",
    ]
    assert [row[:1] + row[6:10] for row in january["Accounts"][1:]] == [
        ("card", 100, 5, -130, -25),
        ("wire", 100, 200, 60, 360),
    ]
    assert [row[1] for row in january["Summary"][2:8]] == [0, 200, -100, 0, 0, 100]
    assert {("Difference", 0), ("Stripe fees", -3.2)} <= set(january["Summary"])

    first, second = story.invoices(by_wire)
    asked = {"reason": "Agreed", **story.by}
    wire = {"amount_minor": 70_00, "method": "wire", "received_on": date(2026, 1, 30)}
    payments.record_payment(invoice_id=first.pk, token="wire", **wire, **asked)
    credit_notes.request_credit_note(invoice_id=second.pk, amount_minor=10_00, token="credit", **asked)
    refunds.request_refund(payment_id=by_card.payments.get().pk, amount_minor=15_00, token="refund", **asked)
    story.until("2026-02-05 01:00")
    closures.request_closure(invoice_id=first.pk, kind="uncollectible", token="write-off", **asked)
    story.until("2026-02-05 02:00")
    assert story.troubles() == []

    assert book_of(story.merchant, JANUARY) == january
    [roll] = receivables.roll_forward(story.merchant, JANUARY)
    assert (roll.closing, roll.posted_later, roll.difference) == (100_00, -70_00, 0)
    # It bills $360 and -$25. The $25 goes to the customer's balance, and $10 is credited.
    february = book_of(story.merchant, FEBRUARY)["Summary"]
    assert [row[1] for row in february[2:8]] == [100, 335, -70, 15, -30, 350]
    assert {("Difference", 0), ("Refunds", -15), ("Net", 55)} <= set(february)
    assert story.stripe.invoices.retrieve(second.stripe_id).amount_remaining == 350_00
