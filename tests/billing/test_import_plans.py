from decimal import Decimal

import pytest

from billing import pricing
from billing.models import Plan, PlanVersion, Price, UsageType
from tests.importing import counts, load, problems

pytestmark = pytest.mark.django_db

TIERS = [
    "Pro,USD,ST,graduated,1000,0,1000,,Views",
    "Pro,USD,ST,graduated,5000,2,1000,,Views",
    "Pro,USD,ST,graduated,,1,1000,,",
]


def test_tiers_come_in_any_order_and_names_in_any_case():
    load("plans", TIERS[2], "pro ,ｕｓｄ.,st,Graduated,1000,0,1000,,Views", TIERS[1])
    price = Price.objects.get()
    assert (price.version.plan.code, price.usage_type.code, price.description) == ("Pro", "ST", "Views")
    assert pricing.price(price.rule, 6000).amount_minor == 900
    assert counts(load("plans", *[row.replace("Pro", "P RO").replace("ST", "s t") for row in TIERS])) == (0, 0, 1)
    assert (Plan.objects.count(), PlanVersion.objects.count(), UsageType.objects.count()) == (1, 1, 1)


def test_new_prices_for_a_plan_in_use_start_next_month():
    load("plans", "flat,USD,,fee,,,,499,")
    load("accounts", "1,Acme,a@example.com,flat,2026-01")
    result = load("plans", "flat,USD,,fee,,,,$599.00,")
    assert counts(result) == (0, 1, 0)
    assert result.notices == ["plans.csv, row 2: the plan is in use, so its new prices start in February 2026"]


def test_a_plan_has_several_fees_and_a_repeated_one_counts_once():
    result = load("plans", "p,USD,,fee,,,,10,Seats", "p,USD,,fee,,,,10,Support", "p,USD,,fee,,,,10.00,Seats")
    assert [price.description for price in Price.objects.all()] == ["Seats", "Support"]
    assert "billed once" in result.notices[0]


def test_tiers_quoted_for_different_units_are_brought_to_one():
    load("plans", "p,USD,ST,volume,10,0.002,1,,", "p,USD,ST,volume,,1.5,1000,,")
    rule = Price.objects.get().rule
    assert (rule.per, [tier.unit_price for tier in rule.tiers]) == (1000, [2, Decimal("1.5")])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["p,XYZ,,fee,,,,1,"], "row 2, column currency: 'XYZ' is not a currency"),
        (["p,USD,,fee,,,,€1,"], "row 2, column flat_price: the amount is marked €"),
        (["p,JPY,,fee,,,,1.5,"], "row 2, column flat_price: 1.50 JPY cannot be charged"),
        (["p,USD,,fee,,499,,,"], "row 2, column flat_price: a fee needs"),
        (["p,USD,ST,fee,,,,1,"], "row 2, column usage_type: a fee has none"),
        (["p,USD,,per_unit,,1,,,"], "row 2, column usage_type: a per_unit price needs one"),
        (["p,USD,ST,per_unit,,,,,"], "row 2, column unit_price: the cell is empty"),
        (["p,USD,ST,per_unit,,1,0,,"], "row 2, column per: must be 1 or more"),
        (["p,USD,,fee,,,,1,A", "p,EUR,,fee,,,,1,B"], "row 3, column currency: a plan has one currency"),
        (["p,USD,,fee,,,,1,A", "p,USD,,fee,,,,2,A"], "row 3, column flat_price: '2' differs from '1' in row 2"),
        (["p,USD,ST,volume,9,1,,,", "p,USD,ST,volume,5,2,,,"], "row 2, column up_to: leave it empty on the last tier"),
        (["p,USD,ST,volume,,1,,,", "p,USD,ST,volume,,2,,,"], "row 3, column unit_price: '2' differs from '1'"),
        (["p,USD,ST,volume,9,1,,,", "p,USD,ST,graduated,,2,,,"], "row 3, column model: a plan prices each"),
        (["p,USD,ST,volume,9,1,1000,,", "p,USD,ST,volume,,2,,,"], "row 3, column per: it is empty, but another"),
        (["p,USD,ST,volume,9,1,,,", "p,USD,ST,volume,,two,,,"], "row 3, column unit_price: 'two' is not a number"),
    ],
)
def test_a_bad_plan_is_refused_once_at_the_right_cell_and_nothing_is_saved(rows, expected):
    [problem] = problems("plans", *rows, "good,USD,,fee,,,,1,")
    assert problem.startswith(expected)
    assert not Plan.objects.exists()
