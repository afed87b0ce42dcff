"""Whatever a month's total does after its invoice, the customer pays the price of the last one."""

import random
from datetime import timedelta

import pytest

from billing.services import terms
from invoices.models import CreditNoteLine, InvoiceLine
from tests.stories.test_corrections import coupon, quickly, vat  # noqa: F401

PLAN = (
    "mix,USD,,fee,,,,5000.00,Platform\n"
    "mix,USD,calls,volume,1000,1.00,1,,Calls\nmix,USD,calls,volume,,0.80,1,,Calls\n"
    "mix,USD,seats,graduated,500,0.30,1,,Seats\nmix,USD,seats,graduated,,0.10,1,40.00,Seats\n"
)


def cents(calls, seats):
    return calls * (100 if calls <= 1000 else 80) + min(seats, 500) * 30 + (40_00 + (seats - 500) * 10) * (seats > 500)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[] if seed == 3 else pytest.mark.slow) for seed in (0, 3, 4, 5, 6)]
)
def test_any_sequence_of_totals_nets_out_to_the_price_of_the_last(story, seed):
    dice = random.Random(seed)
    is_taxed, is_discounted, leaves = (bool(seed & bit) for bit in (1, 2, 4))
    story.down_until("2026-01-30")
    story.plans(PLAN)
    account = story.account(plan="mix")
    story.until("2026-01-31")
    changes = (vat(story) if is_taxed else {}) | (coupon(story, percent_off=10) if is_discounted else {})
    story.stripe.subscriptions.update(account.subscriptions.get().stripe_id, changes)
    if leaves:
        terms.cancel(account_id=account.pk, **story.by)

    # Totals arrive in the grace period, after the invoice, and before, on and after the next draft.
    for day in ("01-31 12:00", "02-02", "02-05", "02-06", "02-28 23:58", "03-02", "03-03", "03-05", "03-06"):
        if day.startswith("02-28"):
            story.down_until("2026-02-28")
        story.until(f"2026-{day}")
        for _ in range(dice.randint(1, 2)):
            last = {name: dice.choice([0, 500, 1000, 1001, dice.randint(1, 2000)]) for name in ("calls", "seats")}
            story.usage(account, "2026-01", **last)
            story.driver.run_for(timedelta(minutes=dice.choice([0, 10])))
    story.until("2026-03-07")
    story.down_until("2026-04-01 00:30")
    story.until("2026-04-05")

    usage = {"period": "2026-01", "usage_type__isnull": False}
    billed, credited = (
        sum(line.amount_minor - line.discount_minor for line in model.objects.filter(**usage))
        for model in (InvoiceLine, CreditNoteLine)
    )
    assert billed - credited == cents(**last) * (9 if is_discounted else 10) // 10
    assert story.troubles() == []
