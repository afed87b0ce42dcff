"""Plans and questions that the stories of contract terms share."""

from datetime import UTC, timedelta
from decimal import Decimal

from billing.services import discounts
from core import imports
from core.periods import Period
from core.tables import Source
from reports.selectors.recurring import Recurring
from reports.selectors.terms import Terms
from tests.reconciliation.conftest import reconcile
from tests.sandbox.stripe.spec import assert_exchange_valid
from tests.story import when

PLANS = """plan,currency,usage_type,model,up_to,unit_price,per,flat_price,description,interval
small,USD,,fee,,,,100.00,Small plan,
small,USD,calls,per_unit,,1.00,1,,Calls,
large,USD,,fee,,,,410.00,Large plan,
large,USD,calls,per_unit,,0.50,1,,Calls,
quarterly,USD,,fee,,,,900.00,,quarter
quarterly,USD,calls,per_unit,,1.00,1,,Calls,month
quarterly plus,USD,,fee,,,,1830.00,Plus plan,Quarterly
quarterly plus,USD,calls,per_unit,,0.50,1,,Calls,
annual,USD,,fee,,,,12000.00,,year
"""


def add_plans(story, text=PLANS):
    imports.get("plans").run(Source("plans.csv", text.encode()), merchant=story.merchant, **story.by)


def coupon(story, name, duration, code=None, limit=None, months=None, **size):
    size = {key: Decimal(value) for key, value in size.items()}
    made = discounts.create_coupon(
        merchant=story.merchant, name=name, duration=duration, months=months, currency="USD", **size, **story.by
    )
    if code:
        discounts.add_code(coupon=made, code=code, max_redemptions=limit, **story.by)
    return made


def skip_to(story, text):
    """As ``story.until``, but Meterbook works only now, then, and when Stripe drafts or issues a month's invoices."""
    end = when(text)
    firsts = [month.starts_at(UTC) for month in Period.of(story.now).through(Period.of(end))]
    stops = [first + timedelta(days=days, minutes=30) for first in firsts for days in (0, 3)]
    story.driver.run_for(timedelta(minutes=2))
    for moment in [*(stop for stop in stops if story.now < stop < end), end]:
        story.driver.jump_to(moment)
        story.settle()


def billed(story, account):
    return [story.lines(invoice) for invoice in story.invoices(account)]


def mrr(story, account, first, last):
    book = Recurring(Terms(story.merchant), "USD", Period(first), Period(last))
    standings = (book.standings[month].get(account.pk) for month in Period(first).through(Period(last)))
    return [standing and standing.mrr_minor for standing in standings]


def assert_agrees_with_stripes_spec(story):
    new = ("/v1/subscription", "/v1/checkout", "/v1/coupons", "/v1/promotion_codes", "/v1/prices")
    for exchange in story.exchanges:
        if exchange.method == "POST" and exchange.path.startswith(new):
            assert_exchange_valid(exchange)


def assert_clean(story):
    assert (story.troubles(), story.alerts(), reconcile(story)) == ([], [], [])
