from decimal import Decimal

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from billing import price_checks, pricing
from billing.price_checks import BadRule
from billing.pricing import Model, Rule, Tier
from billing.stripe.catalogue import amounts
from sandbox.stripe import price_lines
from tests.reference import reference_data

D = Decimal
RICH_MEDIA = Rule(
    Model.GRADUATED, "USD", (Tier(100_000), Tier(1_000_000, D("1.15")), Tier(None, D("0.85"), D(40))), 1000
)
STANDARD = Rule(Model.VOLUME, "USD", (Tier(999_999, D("0.35")), Tier(None, D("0.28"))), 1000)


def single(model, price, currency="USD", per=1):
    return Rule(model, currency, (Tier(None, D(price)),), per)


def test_stripes_worked_examples():
    vectors = reference_data("pricing-vectors.json")
    assert len(vectors) == 14
    for vector in vectors:
        tiers = tuple(Tier(t["up_to"], D(t["unit_amount"]), D(t["flat_amount"])) for t in vector["tiers"])
        working = pricing.price(Rule(Model(vector["model"]), "USD", tiers), int(vector["quantity"]))
        assert working.amount_minor == D(vector["expected"]) * 100, vector["id"]


@pytest.mark.parametrize(
    ("rule", "quantity", "minor"),
    [
        (STANDARD, 999_999, 350_00),
        (STANDARD, 1_000_000, 280_00),
        (RICH_MEDIA, 0, 0),
        (RICH_MEDIA, 1_000_000, 1035_00),
        (RICH_MEDIA, 1_000_001, 1075_00),
        (single(Model.PER_UNIT, "0.0005"), 30, 2),
        (single(Model.PER_UNIT, "0.005"), 5, 3),
        (single(Model.PER_UNIT, "45", "JPY", 1000), 557_049, 25067),
        (single(Model.PER_UNIT, "0.0123", "KWD"), 1000, 12300),
        (single(Model.PER_UNIT, "9.99999999999999"), 10**15 - 1, 999_999_999_999_998_000),
        (single(Model.PACKAGE, "10", per=60), 150, 30_00),
        (single(Model.PACKAGE, "10", per=60), 120, 20_00),
        (single(Model.PACKAGE, "10", per=60), 0, 0),
        (Rule(Model.GRADUATED, "USD", (Tier(1, D("0.005")), Tier(None, D("0.005")))), 2, 2),
    ],
)
def test_edges(rule, quantity, minor):
    assert pricing.price(rule, quantity).amount_minor == minor


def test_the_working_reads_as_people_quote_it():
    steps = pricing.price(RICH_MEDIA, 2_529_477).steps
    assert [(step.label, step.quantity, step.rate, step.amount_minor) for step in steps] == [
        ("First 100,000", 100_000, "Included", 0),
        ("100,001 to 1,000,000", 900_000, "$1.15 per 1,000", 1035_00),
        ("Over 1,000,000", 1_529_477, "$0.85 per 1,000", 1300_06),
        ("Flat fee, over 1,000,000", None, "", 40_00),
    ]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (Rule(Model.VOLUME, "USD", (Tier(10, D(1)),)), "usage over 10 has no price"),
        (Rule(Model.VOLUME, "USD", (Tier(10), Tier(10), Tier())), "must be more than 10"),
        (Rule(Model.PER_UNIT, "USD", (Tier(10), Tier())), "has one row"),
        (Rule(Model.FEE, "JPY", (Tier(flat_price=D("10.5")),)), "steps of 1"),
        (single(Model.PER_UNIT, "1", per=3), "not an exact price for one unit"),
        (single(Model.PER_UNIT, "-1"), "zero or more"),
    ],
)
def test_a_rule_that_stripe_could_not_bill_is_refused(rule, cause):
    with pytest.raises(BadRule, match=cause):
        price_checks.check(rule)


@st.composite
def rules(draw):
    model = draw(st.sampled_from([Model.PER_UNIT, Model.GRADUATED, Model.VOLUME, Model.PACKAGE]))
    is_tiered = model in (Model.GRADUATED, Model.VOLUME)
    edges = sorted(draw(st.sets(st.integers(1, 10**7), max_size=4))) if is_tiered else []
    rate = st.decimals(0, 500, places=5)
    flat = st.integers(0, 99).map(D) if is_tiered else st.just(D(0))
    tiers = tuple(Tier(edge, draw(rate), draw(flat)) for edge in [*edges, None])
    return Rule(
        model, draw(st.sampled_from(["USD", "JPY", "KWD"])), tiers, draw(st.sampled_from([1, 8, 1000, 100_000]))
    )


@settings(max_examples=300)
@given(rules(), st.data())
def test_our_pricing_and_the_sandboxs_agree_line_by_line(rule, data):
    try:
        price_checks.check(rule)
    except BadRule:
        assume(False)
    edges = [tier.up_to + step for tier in rule.tiers[:-1] for step in (-1, 0, 1)]
    quantity = data.draw(st.sampled_from([0, rule.per, *edges]) | st.integers(0, pricing.MAX_QUANTITY))
    ours = [step.amount_minor for step in pricing.price(rule, quantity).steps]
    assert ours == [line.amount for line in price_lines(amounts(rule), quantity)]
    assert pricing.amount_minor(rule, quantity) == sum(ours)
