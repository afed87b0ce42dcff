import json

import pytest

from billing.models import Plan, UsageType
from tests.backoffice import action_url


def cards_of(operator, target, action):
    return operator.client.get(action_url(target, action)).context["form"].cards


def test_an_untouched_editor_makes_no_version(operator, plan):
    assert "as they were" in operator.does(plan, "edit", prices=json.dumps(cards_of(operator, plan, "edit")))


def test_the_editor_says_when_new_prices_start(operator, plan, account):
    assert "take effect on 1 April 2026" in operator.reads(action_url(plan, "edit"))
    cards = cards_of(operator, plan, "edit")
    cards[0]["tiers"][0]["flat_price"] = "120"
    page = operator.does(plan, "edit", prices=json.dumps(cards))
    assert page.index("$100.00 a month") < page.index("Prices from April 2026") < page.index("$120.00 a month")
    assert "From April 2026: new prices on Growth." in operator.reads(account)
    assert "$100.00 ST 1 Version 1 New prices from April 2026" in operator.reads(Plan)


def test_an_account_gets_a_plan_of_its_own(operator, account):
    page = operator.does(account, "own-plan", prices=json.dumps(cards_of(operator, account, "own-plan")))
    assert "From April 2026: moves to Own plan of acme." in page


def test_a_new_plan_never_replaces_one_of_the_same_name(operator, plan):
    prices = json.dumps(cards_of(operator, plan, "copy")[:1])
    assert operator.is_refused(Plan, "add", code="GROWTH", prices=prices) == {
        "code": "There is a plan called Growth already."
    }
    assert "€100.00 a month" in operator.does(plan, "copy", code="Euro", currency="EUR", prices=prices)


@pytest.mark.parametrize(
    ("field", "value", "error"),
    [
        ("up_to", "", "Tier 1, up to: Only the last tier may leave it empty."),
        ("unit_price", "", "Tier 1, rate: This field is required."),
        ("unit_price", "-1", "Tier 1, rate: Must be zero or more."),
    ],
)
def test_a_bad_tier_is_marked_on_its_price(operator, plan, field, value, error):
    cards = cards_of(operator, plan, "edit")
    cards[1]["tiers"][0][field] = value
    form = operator.sends(plan, "edit", prices=json.dumps(cards)).context["form"]
    assert [card.get("errors") for card in form.cards] == [None, [error]]
    assert plan.versions.count() == 1


@pytest.mark.parametrize("prices", ["[]", "{", "3", "[{}]", "[[]]"])
def test_prices_that_cannot_be_read_are_refused(operator, plan, prices):
    assert "prices" in operator.is_refused(plan, "edit", prices=prices)


def test_the_calculator_shows_its_working(operator, plan):
    field = f"q{UsageType.objects.get().pk}"
    page = operator.reads(plan, **{field: 3_000_000})
    assert "Over 1,000,000 2,000,000 $0.28 per 1,000 $560.00 A month costs $1,160.00" in page
    assert "A month costs" not in operator.reads(plan, **{field: -1})


def test_usage_types_are_added_and_renamed(operator, plan):
    assert "exists already" in operator.is_refused(UsageType, "add", code="st", name="Twin")["code"]
    operator.does(UsageType, "add", code="CV", name="Video")
    assert "Video views" in operator.does(UsageType.objects.get(code="CV"), "rename", name="Video views")
