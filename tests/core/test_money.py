from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core import money


@pytest.mark.parametrize(
    ("major", "currency", "minor"),
    [
        ("19.99", "USD", 1999),
        ("1.15", "USD", 115),
        ("-0.01", "EUR", -1),
        ("1E+3", "USD", 100000),
        ("500", "JPY", 500),
        ("12.30", "KWD", 12300),
        ("5", "ISK", 500),
        ("9999999999.99", "USD", 999999999999),
    ],
)
def test_typed_amounts_become_stripes_minor_units(major, currency, minor):
    assert money.to_minor(Decimal(major), currency) == minor


@pytest.mark.parametrize(
    ("major", "currency", "cause"),
    [
        ("1.005", "USD", "steps of 0.01"),
        ("0.5", "JPY", "steps of 1"),
        ("1.234", "KWD", "steps of 0.01"),
        ("5.50", "UGX", "steps of 1"),
        ("1." + "0" * 90 + "1", "USD", "steps of 0.01"),
        ("10000000000", "USD", "more than Stripe can charge"),
        ("1E+999999", "USD", "more than Stripe can charge"),
        ("Infinity", "USD", "more than Stripe can charge"),
        ("NaN", "USD", "more than Stripe can charge"),
    ],
)
def test_an_amount_that_stripe_could_not_charge_is_refused_not_rounded(major, currency, cause):
    with pytest.raises(money.BadAmount, match=cause):
        money.to_minor(Decimal(major), currency)


@given(st.integers(-(10**9), 10**9), st.sampled_from(sorted(money.CURRENCIES)))
def test_an_amount_survives_being_written_to_a_file(hundreds, currency):
    assert money.to_minor(Decimal(money.plain(hundreds * 100, currency)), currency) == hundreds * 100


@pytest.mark.parametrize(("exact", "minor"), [("500.5", 501), ("2.5", 3), ("2.4999999999999", 2), ("-2.5", -3)])
def test_a_line_rounds_half_up(exact, minor):
    assert money.round_minor(Decimal(exact)) == minor


@pytest.mark.parametrize(
    ("minor", "currency", "locale", "plain", "shown"),
    [
        (155022, "USD", "en_US", "1550.22", "$1,550.22"),
        (-5, "USD", "en_US", "-0.05", "-$0.05"),
        (0, "USD", "en_US", "0.00", "$0.00"),
        (30000, "JPY", "en_US", "30000", "¥30,000"),
        (12300, "KWD", "en_US", "12.300", "KWD\xa012.300"),
        (50000, "ISK", "en_US", "500.00", "ISK\xa0500"),
        (155022, "EUR", "de_DE", "1550.22", "1.550,22\xa0€"),
        (1234567800, "INR", "en_IN", "12345678.00", "₹1,23,45,678.00"),
    ],
)
def test_amounts_for_machines_and_for_people(minor, currency, locale, plain, shown):
    assert (money.plain(minor, currency), money.display(minor, currency, locale)) == (plain, shown)


@pytest.mark.parametrize(("rate", "shown"), [("0.00041", "$0.00041"), ("2.5", "$2.50"), ("100", "$100.00")])
def test_a_rate_keeps_every_digit(rate, shown):
    assert money.display_rate(Decimal(rate), "USD") == shown


def test_currencies_are_never_added_together():
    assert money.display_totals([(1000, "USD"), (1200, "EUR"), (2000, "USD")]) == "€12.00 · $30.00"


def test_currency_codes_are_tidied_or_refused():
    assert money.currency_code(" usd ") == "USD"
    with pytest.raises(money.BadAmount, match="'dollars' is not a currency"):
        money.currency_code("dollars")
