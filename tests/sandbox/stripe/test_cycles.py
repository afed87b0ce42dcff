"""Subscriptions through time. The clock starts on 17 March 2031."""

import pytest
import stripe

from tests.sandbox.stripe.conftest import at

MARCH = {"backdate_start_date": at("2031-03-01"), "billing_cycle_anchor": at("2031-04-01")}
BY_INVOICE = {"collection_method": "send_invoice", "days_until_due": 30}


def amounts(invoice):
    return [(line.quantity, line.amount) for line in invoice.lines.data]


@pytest.fixture
def account(shop):
    """A customer on 100.00 a month plus 2 cents a call."""
    customer, meter = shop.customer(), shop.meter()
    return customer, meter, shop.subscribe(customer, shop.fee(), shop.metered(meter), **MARCH)


def test_a_month_from_subscription_to_payment(shop, go, account):
    customer, meter, subscription = account
    first = shop.latest(customer)
    assert (subscription.status, first.status, amounts(first)) == ("active", "paid", [(1, 10_000)])
    assert first.lines.data[0].period.start == at("2031-03-01")
    shop.report(meter, customer, 100)
    shop.report(meter, customer, 400)

    go("2031-04-02")
    shop.report(meter, customer, 500, timestamp=at("2031-03-31 23:30"))
    draft = shop.latest(customer)
    assert (draft.status, draft.created, amounts(draft)) == ("draft", at("2031-04-01"), [(400, 800), (1, 10_000)])
    assert draft.automatically_finalizes_at == at("2031-04-04")

    go("2031-04-10")
    shop.report(meter, customer, 900, timestamp=at("2031-03-31 23:40"))
    paid = shop.fresh(draft)
    assert (paid.status, paid.status_transitions.paid_at, paid.total) == ("paid", at("2031-04-04"), 11_000)

    go("2031-05-05")
    assert amounts(shop.latest(customer)) == [(0, 0), (1, 10_000)]


@pytest.mark.parametrize(("last_by", "billed"), [("timestamp", 7), ("arrival", 5)])
def test_last_can_mean_either_order(sandbox, shop, go, account, last_by, billed):
    customer, meter, _ = account
    sandbox.configure(last_by=last_by)
    shop.report(meter, customer, 7, timestamp=at("2031-03-16"))
    shop.report(meter, customer, 5, timestamp=at("2031-03-15"))
    go("2031-04-05")
    assert amounts(shop.latest(customer))[0][0] == billed


def test_usage_sent_before_a_backdated_subscription_is_billed_twice(shop, go):
    customer, meter = shop.customer(), shop.meter()
    shop.report(meter, customer, 100, timestamp=at("2031-03-10"))
    shop.subscribe(customer, shop.metered(meter), **MARCH)
    assert shop.latest(customer).total == 200
    shop.report(meter, customer, 150)
    go("2031-04-05")
    assert shop.latest(customer).total == 300


@pytest.mark.parametrize(
    ("start", "anchor", "total"), [("2031-02-15", "2031-03-01", 5000), ("2031-01-15", "2031-02-01", 5484)]
)
def test_part_of_a_period_is_prorated(shop, go, start, anchor, total):
    go(f"{start[:8]}20")
    customer = shop.customer()
    shop.subscribe(customer, shop.fee(), backdate_start_date=at(start), billing_cycle_anchor=at(anchor))
    assert shop.latest(customer).total == total


def test_an_anchor_on_the_31st_returns_after_february(shop, go):
    go("2031-01-31")
    customer = shop.customer()
    shop.subscribe(customer, shop.fee())
    go("2031-04-01")
    created = [invoice.created for invoice in shop.v1.invoices.list({"customer": customer.id})]
    assert created == [at("2031-03-31"), at("2031-02-28"), at("2031-01-31")]


def test_an_anchor_on_each_last_day_suits_a_zone_east_of_utc(shop, go):
    go("2031-04-17")
    customer, config = shop.customer(), {"day_of_month": 31, "hour": 15, "minute": 0, "second": 0}
    shop.subscribe(customer, shop.fee(), backdate_start_date=at("2031-03-31 15:00"), billing_cycle_anchor_config=config)
    assert shop.latest(customer).total == 10_000
    go("2031-06-01")
    assert shop.latest(customer).created == at("2031-05-31 15:00")


def test_a_sent_invoice_waits_as_a_draft_and_later_falls_due(shop, go):
    customer = shop.customer(None)
    subscription = shop.subscribe(customer, shop.fee(), **MARCH, collection_method="send_invoice", days_until_due=5)
    first = shop.latest(customer)
    assert (first.status, first.due_date) == ("draft", at("2031-03-22 10:00"))
    go("2031-03-23")
    assert (shop.fresh(first).status, shop.fresh(subscription).status) == ("open", "past_due")
    shop.v1.invoices.pay(first.id, {"paid_out_of_band": True})
    assert shop.fresh(subscription).status == "active"


def test_a_declined_first_invoice_expires_the_subscription(shop, go):
    customer = shop.customer("pm_card_chargeCustomerFail")
    subscription = shop.subscribe(customer, shop.fee())
    assert subscription.status == "incomplete"
    go("2031-03-18 09:00")
    assert (shop.fresh(subscription).status, shop.latest(customer).status) == ("incomplete_expired", "void")


def test_a_schedule_changes_prices_at_the_boundary(shop, go, account):
    customer, meter, subscription = account
    schedule = shop.v1.subscription_schedules.create({"from_subscription": subscription.id})
    now = schedule.phases[0]
    phases = [
        {
            "items": [{"price": item.price} for item in now["items"]],
            "start_date": now.start_date,
            "end_date": now.end_date,
        },
        {"items": [{"price": shop.fee(20_000).id}, {"price": shop.metered(meter, unit_amount=1).id}]},
    ]
    shop.v1.subscription_schedules.update(schedule.id, {"phases": phases, "proration_behavior": "none"})
    with pytest.raises(stripe.InvalidRequestError, match="managed by the subscription schedule"):
        shop.v1.subscriptions.update(subscription.id, {"cancel_at_period_end": True})

    go("2031-04-02")
    shop.report(meter, customer, 500, timestamp=at("2031-03-31 23:30"))
    shop.report(meter, customer, 30)
    go("2031-04-05")
    assert amounts(shop.latest(customer)) == [(500, 1000), (1, 20_000)]
    go("2031-05-05")
    assert amounts(shop.latest(customer)) == [(30, 30), (1, 20_000)]
    assert (shop.fresh(schedule).status, shop.fresh(subscription).schedule) == ("released", None)


@pytest.mark.parametrize(("proration", "total"), [("create_prorations", 175), ("none", 75)])
def test_swapping_a_metered_price_splits_the_month_and_loses_late_usage(shop, go, proration, total):
    customer, meter = shop.customer(), shop.meter("sum")
    subscription = shop.subscribe(customer, shop.metered(meter, unit_amount_decimal="0.1"), **MARCH)
    shop.report(meter, customer, 1000)
    go("2031-03-20")
    swap = {"id": subscription["items"].data[0].id, "price": shop.metered(meter, unit_amount_decimal="0.15").id}
    shop.v1.subscriptions.update(subscription.id, {"items": [swap], "proration_behavior": proration})
    go("2031-03-21")
    shop.report(meter, customer, 500)
    go("2031-04-02")
    shop.report(meter, customer, 9000, timestamp=at("2031-03-31"))
    go("2031-04-05")
    assert shop.latest(customer).total == total


@pytest.mark.parametrize(("recomputed", "total"), [(False, 200), (True, 600)])
def test_cancelling_leaves_the_last_usage_on_a_draft_that_does_not_advance(sandbox, shop, go, recomputed, total):
    sandbox.configure(recompute_final_invoice=recomputed)
    customer, meter = shop.customer(), shop.meter()
    subscription = shop.subscribe(customer, shop.fee(), shop.metered(meter), **MARCH, **BY_INVOICE)
    shop.report(meter, customer, 100)
    shop.v1.subscriptions.update(subscription.id, {"cancel_at_period_end": True})
    go("2031-04-10")
    shop.report(meter, customer, 300, timestamp=at("2031-03-31"))
    last, first = shop.v1.invoices.list({"subscription": subscription.id}).data
    assert shop.fresh(subscription).status == "canceled"
    assert [(each.status, each.auto_advance) for each in (first, last)] == [("open", False), ("draft", False)]
    shop.v1.invoices.update(last.id, {"auto_advance": True})
    go("2031-06-01")
    assert (shop.latest(customer).id, shop.fresh(last).status, shop.fresh(last).total) == (last.id, "open", total)


def test_a_renewal_sweeps_up_unpinned_items_and_uses_a_coupon_once(shop, go):
    customer, coupon = shop.customer(), shop.v1.coupons.create({"percent_off": 10})
    ours = shop.subscribe(customer, shop.fee(), **MARCH, discounts=[{"coupon": coupon.id}])
    assert shop.latest(customer).total == 9000
    other = shop.subscribe(customer, shop.fee(500))
    for amount, pin in [(1, {"subscription": ours.id}), (20, {}), (300, {"subscription": other.id})]:
        shop.v1.invoice_items.create({"customer": customer.id, "amount": amount, **pin})
    go("2031-04-05")
    assert amounts(shop.latest(customer)) == [(1, 20), (1, 1), (1, 10_000)]
    assert shop.latest(customer).total == 10_021


@pytest.mark.parametrize(("shown", "quantity"), [("divided", 3), ("raw", 150)])
def test_a_package_line_shows_either_quantity(sandbox, shop, go, shown, quantity):
    sandbox.configure(package_quantity=shown)
    customer, meter = shop.customer(), shop.meter()
    price = shop.metered(meter, unit_amount=1000, transform_quantity={"divide_by": 60, "round": "up"})
    shop.subscribe(customer, price, **MARCH)
    shop.report(meter, customer, 150)
    go("2031-04-05")
    assert amounts(shop.latest(customer)) == [(quantity, 3000)]


def test_graduated_lines_match_a_real_invoice(shop, go):
    customer, meter = shop.customer(), shop.meter()
    tiers = [
        {"up_to": 1000, "unit_amount": 0, "flat_amount": 900},
        {"up_to": "inf", "unit_amount_decimal": "3.6", "flat_amount": 0},
    ]
    shop.subscribe(customer, shop.metered(meter, billing_scheme="tiered", tiers_mode="graduated", tiers=tiers), **MARCH)
    shop.report(meter, customer, 1031)
    go("2031-04-05")
    invoice = shop.latest(customer)
    assert (amounts(invoice), invoice.total) == ([(1000, 0), (0, 900), (31, 112), (0, 0)], 1012)
    assert invoice.lines.data[2].description == "31 × Calls (Tier 2 at $0.036 / month)"
