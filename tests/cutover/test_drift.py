from dataclasses import replace
from decimal import Decimal

import pytest

from billing.pricing import Model, Rule, Tier
from billing.services.plans import PriceSpec
from cutover.drift import Bill, Month, explain, fee_of
from cutover.lines import Line

TIERS = (Tier(999, Decimal("0.10")), Tier(None, Decimal("0.0805")))
PRICES = (
    fee_of("Platform", 100_00, "USD"),
    fee_of("Support", 25_00, "USD"),
    PriceSpec("ST usage", Rule(Model.VOLUME, "USD", TIERS), "ST"),
    PriceSpec("RM usage", Rule(Model.VOLUME, "USD", TIERS), "RM"),
)
JOBS = (Line("Set-up", None, 40_00), Line("Report", None, 7_00))
# 125.00 of fees, 80.50 of ST at its bound, 161.8855 of RM and 47.00 of jobs.
OURS = 414_39


def month(legacy, *lines):
    bills = () if legacy is None else (Bill("L1", legacy, lines),)
    return Month("USD", PRICES, {"ST": 1000, "RM": 2011}, JOBS, bills)


@pytest.mark.parametrize(
    ("legacy", "lines", "cause", "has_fix"),
    [
        (None, [], "missing_invoice", False),
        (389_39, [], "fee", True),
        (289_39, [], "fee", True),
        (514_39, [], "fee", True),
        (404_39, [Line("Platform, March", 1, 90_00)], "fee", True),
        (407_39, [], "charge", False),
        (367_39, [], "charge", False),
        (426_39, [Line("Rush job", 1, 12_00)], "charge", False),
        (433_89, [], "tier_boundary", True),  # graduated tiers would explain it too, and come later
        (453_39, [], "tier_mode", True),
        (414_38, [], "rounding", False),
        (414_40, [], "unexplained", False),  # no line can be rounded up that far
        (426_39, [], "unexplained", False),
    ],
)
def test_the_first_exact_cause_is_given_and_its_plan_removes_the_drift(legacy, lines, cause, has_fix):
    compared = month(legacy, *lines)
    assert compared.ours_minor == OURS
    found = explain(compared, OURS)
    assert (found.cause, bool(found.prices)) == (cause, has_fix)
    if has_fix:
        assert replace(compared, prices=found.prices).ours_minor == legacy


def test_no_drift_has_no_cause_even_without_an_invoice():
    assert explain(month(OURS), OURS) is None
    assert explain(Month("USD", (fee_of("Free", 0, "USD"),), {}, (), ()), 0) is None
