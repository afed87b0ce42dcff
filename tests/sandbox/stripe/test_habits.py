"""Refusals, limits, faults, and state that is shared."""

import multiprocessing
from dataclasses import replace

import pytest
import stripe

from sandbox.clock import Clock
from sandbox.stripe import StripeSandbox
from tests.sandbox.stripe.conftest import Shop, at, client_for
from tests.sandbox.stripe.spec import assert_exchange_valid


def names(shop):
    return [customer.name for customer in shop.v1.customers.list().auto_paging_iter()]


@pytest.mark.parametrize(
    ("path", "fields", "message"),
    [
        ("/v1/invoices/upcoming/now", {}, "Unrecognized request URL"),
        ("/v1/customers", {"address": {"town": "Oslo"}}, r"unknown parameter: address\[town\]"),
        ("/v1/customers", {"balance": "1.5"}, "Invalid integer"),
        ("/v1/products", {}, "Missing required param: name"),
        ("/v1/invoices", {"customer": "cus_absent"}, "No such customer"),
    ],
)
def test_bad_requests_are_refused(sandbox, shop, path, fields, message):
    sandbox.observers.clear()
    with pytest.raises(stripe.InvalidRequestError, match=message):
        shop.client.raw_request("post", path, **fields)


def test_another_key_is_refused(shop):
    with pytest.raises(stripe.AuthenticationError):
        shop.v1.customers.list({}, {"api_key": "sk_test_other"})


def test_a_refused_request_leaves_nothing_behind(shop):
    customer = shop.customer(None)
    with pytest.raises(stripe.InvalidRequestError, match="no attached payment source"):
        shop.subscribe(customer, shop.fee())
    assert shop.v1.subscriptions.list({"status": "all"}).data == shop.v1.invoices.list().data == []


def test_the_spec_check_finds_each_kind_of_difference(sandbox, shop):
    seen = []
    sandbox.observers.append(seen.append)
    shop.customer(None)
    good = seen[0]
    for change, message in [
        ({"params": {"colour": "red"}}, "params.colour is not in the spec"),
        ({"params": {"balance": "many"}}, "params.balance is not of type integer"),
        ({"reply": good.reply | {"created": None}}, "reply.created may not be null"),
        ({"reply": good.reply | {"tax_exempt": "maybe"}}, "reply.tax_exempt may not be 'maybe'"),
        ({"reply": {"id": "cus_1"}}, "reply.created is missing"),
        ({"path": "/v1/clients"}, "not in Stripe's spec"),
    ]:
        with pytest.raises(AssertionError, match=message):
            assert_exchange_valid(replace(good, **change))
    sandbox.observers.append(lambda exchange: assert_exchange_valid(replace(exchange, reply={})))
    shop.customer(None)
    with pytest.raises(AssertionError, match="is missing"):
        sandbox.stop()
    sandbox.observers.clear()
    sandbox.start(int(sandbox.url.rpartition(":")[2]))


def test_lists_page_both_ways_newest_first(shop, go):
    made = [shop.customer(None, name=str(n)) for n in range(12)]
    go("2031-03-18")
    shop.customer(None, name="12")
    assert names(shop) == [str(n) for n in reversed(range(13))]
    assert [each.name for each in shop.v1.customers.list({"ending_before": made[3].id, "limit": 2})] == ["5", "4"]
    assert [each.name for each in shop.v1.customers.list({"created": {"gt": made[0].created}})] == ["12"]


@pytest.mark.parametrize(
    ("fault", "error", "after_retry", "after_a_day"),
    [
        ("lose_reply", stripe.APIConnectionError, 1, 2),
        ("429", stripe.RateLimitError, 1, 2),
        ("500", stripe.APIError, 0, 1),
        ("500_after", stripe.APIError, 1, 2),
    ],
)
def test_a_key_keeps_its_outcome_for_a_day(sandbox, shop, go, fault, error, after_retry, after_a_day):
    def create():
        return shop.v1.customers.create({"name": "Once"}, {"idempotency_key": "key"})

    sandbox.faults.next("POST", "/v1/customers", fault)
    with pytest.raises(error):
        create()
    if error is stripe.APIError:
        with pytest.raises(error):
            create()
    else:
        create()
    assert len(names(shop)) == after_retry
    go("2031-03-18 10:00")
    create()
    assert len(names(shop)) == after_a_day


def test_faults_can_skip_and_repeat_with_their_seed(sandbox):
    sandbox.faults.next("POST", "/v1/invoices/*/pay", "429", times=2, skip=1)
    assert [sandbox.faults.pick("POST", "/v1/invoices/in_1/pay") for _ in range(4)] == [None, "429", "429", None]
    sandbox.faults.lose_replies, runs = 0.5, []
    for _ in range(2):
        sandbox.faults.seed(7)
        runs.append([sandbox.faults.pick("GET", "/v1/account") for _ in range(20)])
    assert (runs[0], set(runs[0])) == (runs[1], {None, "lose_reply"})


def test_meter_events_have_time_limits_and_identifiers_are_forgotten(shop, go):
    meter, customer = shop.meter("sum"), shop.customer(None)
    for stamp in ("2031-02-10 09:59", "2031-03-17 10:06"):
        with pytest.raises(stripe.InvalidRequestError, match="timestamp"):
            shop.report(meter, customer, 1, timestamp=at(stamp))
    shop.report(meter, customer, 5, identifier="same")
    go("2031-03-18 10:00")
    shop.report(meter, customer, 5, identifier="same")
    window = {"customer": customer.id, "start_time": at("2031-03-01"), "end_time": at("2031-04-01")}
    summaries = shop.v1.billing.meters.event_summaries
    assert [each.aggregated_value for each in summaries.list(meter.id, window)] == [10]
    assert [each.aggregated_value for each in summaries.list(meter.id, window | {"value_grouping_window": "day"})] == [
        5,
        5,
    ]


def test_a_draft_holds_250_items(sandbox, shop):
    sandbox.observers.clear()
    customer = shop.customer(None)
    for _ in range(251):
        shop.v1.invoice_items.create({"customer": customer.id, "amount": 1})
    draft = shop.draft(customer, pending_invoice_items_behavior="include")
    assert (draft.total, len(shop.v1.invoice_items.list({"pending": True}).data)) == (250, 1)
    with pytest.raises(stripe.InvalidRequestError, match="at most 250"):
        shop.v1.invoice_items.create({"customer": customer.id, "invoice": draft.id, "amount": 1})
    shop.v1.invoice_items.delete(draft.lines.data[0].parent.invoice_item_details.invoice_item)
    assert shop.fresh(draft).total == 249
    assert shop.v1.invoices.delete(draft.id).deleted


def test_connected_accounts_keep_their_objects_apart(sandbox, shop, go):
    account = sandbox.dashboard.connect_account()
    seller = Shop(client_for(sandbox.url, stripe_account=account))
    customer = seller.customer()
    seller.subscribe(customer, seller.fee())
    go("2031-04-25")
    assert (len(seller.v1.invoices.list().data), shop.v1.invoices.list().data) == (2, [])
    assert (seller.v1.accounts.retrieve_current().id, shop.v1.accounts.retrieve_current().id) == (
        account,
        sandbox.account_id,
    )
    with pytest.raises(stripe.InvalidRequestError, match="No such customer"):
        shop.fresh(customer)
    with pytest.raises(stripe.PermissionError):
        shop.v1.customers.list({}, {"stripe_account": "acct_absent"})


def test_a_seed_fixes_ids_but_not_the_account(tmp_path, clock):
    first, second = (StripeSandbox(tmp_path / name, clock, seed=1) for name in "ab")
    assert first.dashboard.connect_account() == second.dashboard.connect_account()
    assert second.account_id != first.account_id == StripeSandbox(tmp_path / "a", clock).account_id


def tick_in_another_process(folder, barrier):
    other = StripeSandbox(folder / "stripe.sqlite3", Clock(folder / "clock.json"))
    barrier.wait(30)
    other.tick()


def test_processes_that_share_the_file_renew_each_subscription_once(tmp_path, sandbox, shop, go):
    sandbox.configure(grace_hours=1)
    price = shop.fee()
    for _ in range(5):
        shop.subscribe(shop.customer(), price)
    go("2031-09-17 11:00")
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2)
    others = [context.Process(target=tick_in_another_process, args=(tmp_path, barrier)) for _ in range(2)]
    for process in others:
        process.start()
    for process in others:
        process.join()
    assert ([process.exitcode for process in others], sandbox.next_due()) == ([0, 0], at("2031-09-17 11:00:05"))
    assert [invoice.status for invoice in shop.v1.invoices.list({"limit": 100})] == ["paid"] * 35
