from decimal import Decimal

import pytest

from sandbox.stripe import price_lines
from tests.reference import reference_data

BANDS = [{"up_to": 5, "unit_amount": 700}, {"up_to": 10, "unit_amount": 650}, {"up_to": "inf", "unit_amount": 600}]
FLAT_BANDS = [
    {"up_to": up_to, "unit_amount": unit, "flat_amount": flat}
    for up_to, unit, flat in [(5, 5, 10), (10, 4, 20), (15, 3, 30), (20, 2, 40), (None, 1, 50)]
]
CLIFF = [{"up_to": 10_000, "unit_amount": 50}, {"up_to": None, "unit_amount": 40}]


def total(price, quantity):
    return sum(line.amount for line in price_lines(price, quantity))


def test_published_vectors():
    vectors = reference_data("pricing-vectors.json")
    results = {}
    for vector in vectors:
        tiers = [
            {"up_to": tier["up_to"]} | {f"{k}_decimal": Decimal(tier[k]) * 100 for k in ("unit_amount", "flat_amount")}
            for tier in vector["tiers"]
        ]
        results[vector["id"]] = total({"tiers_mode": vector["model"], "tiers": tiers}, Decimal(vector["quantity"]))
    assert results
    assert results == {vector["id"]: Decimal(vector["expected"]) * 100 for vector in vectors}


@pytest.mark.parametrize(
    ("mode", "tiers", "totals"),
    [
        ("volume", BANDS, {1: 700, 5: 3500, 6: 3900, 20: 12_000, 25: 15_000}),
        ("graduated", BANDS, {1: 700, 5: 3500, 6: 4150, 20: 12_750, 25: 15_750}),
        ("volume", FLAT_BANDS, {12: 66, 0: 10}),
        ("graduated", FLAT_BANDS, {12: 111, 0: 10}),
        ("volume", CLIFF, {10_000: 500_000, 10_001: 400_040, 12_500: 500_000, 25_000: 1_000_000}),
    ],
)
def test_tiers(mode, tiers, totals):
    assert {quantity: total({"tiers_mode": mode, "tiers": tiers}, quantity) for quantity in totals} == totals


@pytest.mark.parametrize(
    ("price", "quantity", "amount"),
    [
        ({"unit_amount": 1000, "transform_quantity": {"divide_by": 60, "round": "up"}}, 150, 3000),
        ({"unit_amount": 1000, "transform_quantity": {"divide_by": 60, "round": "down"}}, 150, 2000),
        ({"unit_amount_decimal": "0.05"}, 30, 2),
        ({"unit_amount_decimal": "0.05"}, 50, 3),
        ({"unit_amount_decimal": "0.05"}, 29, 1),
        ({"unit_amount": 7}, -3, 0),
        ({"unit_amount_decimal": "1234.000000000001"}, 999_999_999_999_999, 1_233_999_999_999_999_766),
    ],
)
def test_one_rate(price, quantity, amount):
    assert total(price, quantity) == amount


def test_each_graduated_tier_is_rounded_alone():
    tiers = [{"up_to": 1, "unit_amount_decimal": "0.5"}, {"up_to": None, "unit_amount_decimal": "0.5"}]
    assert total({"tiers_mode": "graduated", "tiers": tiers}, 2) == 2
