"""Whatever happens to invoices, and however late it is heard of, the roll-forward adds up."""

import random
from collections import Counter
from datetime import timedelta

import pytest

from core.periods import Period
from invoices.models import Movement
from reports import workbook
from reports.selectors import cash, receivables
from reports.services.closing import reopen_month
from tests.backoffice import by
from tests.reports import books

MONTHS = list(Period("2026-01").through(Period("2026-05")))


def life_of_an_invoice(dice, account, at):
    """Takes a step each time it is resumed, and yields when that step happened and what the invoice then owed."""
    total, currency = dice.choice([dice.randint(1, 49), -dice.randint(1, 900), *dice.sample(range(50, 9000), 5)]), "USD"
    currency = dice.choice([currency, "JPY"])
    due = max(
        total + dice.choice([0, 0, -dice.randint(1, 3000), dice.randint(1, 49)]), 0
    )  # with the customer's balance
    lines, number = [("fee", "2026-01", total)], f"N{dice.random()}"
    if dice.random() < 0.15:  # the legacy biller's, with nothing but a status
        status = dice.choice(["paid", "void", "uncollectible", "open"])
        known = {"status": status, "amount_paid_minor": max(total, 0) * (status == "paid")}
        books.issue(account, number, at, lines, currency=currency, biller="legacy", **known)
        yield at, currency, max(total, 0) * (status == "open")
        return
    invoice = books.issue(account, number, at, lines, currency=currency, due_minor=due if due >= 50 else 0)
    notes = []
    while True:
        yield at, currency, invoice.amount_remaining_minor * (invoice.status == "open")
        at, left = at + timedelta(hours=dice.randint(1, 600)), invoice.amount_remaining_minor
        paid = invoice.payments.filter(is_outside_stripe=False, disputes=None).first()
        steps = ["refund", "dispute"] if paid else []
        if left:
            steps += ["pay", "part", "overpay"] + ["void"] * (not invoice.amount_paid_minor and not notes)
        if invoice.status == "open":
            steps += ["credit", "credit", "write off"] + ["void credit"] * bool(notes)
        match dice.choice(steps) if steps else None:
            case "pay":
                books.pay(invoice, at, left, fee=30)
            case "part":
                books.pay(invoice, at, dice.randint(1, left))
            case "overpay":
                books.pay(invoice, at, left + dice.randint(1, 500))
            case "credit":
                notes.append(books.credit(invoice, at, dice.randint(1, left)))
            case "void credit":
                books.void_credit(notes.pop(), at)
            case "void":
                books.void(invoice, at)
            case "write off":
                books.write_off(invoice, at)
            case "refund":
                books.refund(paid, at, 1, fails_at=dice.choice([None, at + timedelta(days=9)]))
            case "dispute":
                books.dispute(paid, at, won_at=dice.choice([None, at + timedelta(days=40)]))
            case None:
                return


def locked_figures(merchant, period):
    rolls = receivables.roll_forward(merchant, period)
    flows = {
        roll.currency: (roll.opening, roll.flow) for roll in rolls if roll.opening or any(vars(roll.flow).values())
    }
    return flows, cash.cash(merchant, period, period)


def column_sums(sheet, heading):
    sums = Counter()
    for row in sheet.rows:
        amount = row[sheet.headings.index(heading)]
        sums[amount.currency] += amount.minor
    return sums


@pytest.mark.parametrize("seed", range(3))
def test_it_adds_up_and_closed_months_stay_put(seed, account, merchant, set_time):
    dice = random.Random(seed)
    merchant.time_zone = ["UTC", "America/Los_Angeles", "Asia/Tokyo"][seed % 3]
    merchant.save()
    account.merchant, now, start = merchant, set_time("2026-12-01"), MONTHS[0].starts_at(merchant.zone)
    edges = [month.starts_at(merchant.zone) - timedelta(seconds=dice.randint(0, 1)) for month in MONTHS[1:]]
    starts = [*edges, *(start + timedelta(hours=dice.randint(0, 2400)) for _ in range(21))]
    lives = {life_of_an_invoice(dice, account, at): [] for at in starts}
    locked = {}
    for month in MONTHS:  # each round hears of steps from any month, the closed ones too
        for life, steps in lives.items():
            if dice.random() < 0.8 and (step := next(life, None)):
                steps.append(step)
        assert {period: locked_figures(merchant, period) for period in locked} == locked
        if month < MONTHS[3]:
            books.close(merchant, month)
            locked[month] = locked_figures(merchant, month)
        elif month == MONTHS[3]:
            reopen_month(merchant=merchant, period=locked.popitem()[0], reason="A mistake", **by())

    closing = Counter()
    for month in MONTHS:
        owed = Counter()
        for steps in lives.values():
            for _, currency, minor in [step for step in steps if step[0] < month.ends_at(merchant.zone)][-1:]:
                owed[currency] += minor
        sheets = {sheet.name: sheet for sheet in workbook.sheets(merchant, month, now)}
        rolls = receivables.roll_forward(merchant, month)
        assert Counter({roll.currency: roll.owed for roll in rolls}) == owed == column_sums(sheets["Aging"], "Owed")
        for roll in rolls:
            flow, code = roll.flow, roll.currency
            assert (roll.opening, roll.difference) == (closing[code], 0)
            assert column_sums(sheets["Invoices"], "Total")[code] == flow.billed
            assert column_sums(sheets["Payments"], "Amount")[code] == flow.collected
            assert (
                column_sums(sheets["Credits and refunds"], "Off receivables")[code] == flow.credited + flow.written_off
            )
            closing[code] = roll.closing
    assert any(roll.posted_later for roll in receivables.roll_forward(merchant, MONTHS[1]))


def test_one_stray_cent_shows_as_a_difference(account, merchant):
    invoice = books.issue(account, "A1", "2026-02-01", [("fee", "2026-02", 100_00)])
    where = {"merchant": merchant, "account": account, "invoice": invoice, "at": invoice.issued_at, "posted": "2026-02"}
    Movement.objects.create(kind="collected", amount_minor=-1, currency="USD", **where)
    [roll] = receivables.roll_forward(merchant, Period("2026-02"))
    assert (roll.closing, roll.owed, roll.difference) == (99_99, 100_00, -1)
