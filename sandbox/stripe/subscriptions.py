"""The subscription routes. Only the flexible billing mode exists here."""

from datetime import UTC, datetime

from sandbox.stripe import (
    collection,
    customer_balance,
    cycles,
    discounts,
    drafts,
    params,
    payment_methods,
    settlement,
    standing,
    tax,
)
from sandbox.stripe.errors import ApiError
from sandbox.stripe.events import publish
from sandbox.stripe.invoices import COLLECTION_METHODS
from sandbox.stripe.periods import add_months, months_in, period_at
from sandbox.stripe.render import render
from sandbox.stripe.routing import CREATED, PAGING, page, page_of, picked, retrievable, route
from sandbox.stripe.settings import DAY, HOUR
from sandbox.stripe.store import Obj, Tx
from sandbox.stripe.subscription_items import (
    ONE_TIME_ITEMS,
    PRORATION,
    add_one_time,
    check_one_time,
    check_prices,
    make_item,
    replace_items,
)

ITEM = {"price": str, "quantity": params.at_least(0), "metadata": params.metadata}
EDITS = {
    "automatic_tax": tax.AUTOMATIC,
    "cancel_at_period_end": bool,
    "collection_method": COLLECTION_METHODS,
    "days_until_due": params.at_least(0),
    "default_payment_method": str,
    "default_tax_rates": [str],
    "description": params.text(500),
    "discounts": discounts.DISCOUNTS,
    "metadata": params.metadata,
    "off_session": bool,
    "payment_behavior": ("allow_incomplete", "default_incomplete", "error_if_incomplete"),
    "proration_behavior": PRORATION,
    "trial_end": int,
}
CREATE = {
    "add_invoice_items": ONE_TIME_ITEMS,
    "backdate_start_date": params.at_least(1),
    "billing_cycle_anchor": int,
    "billing_cycle_anchor_config": {"day_of_month!": params.at_least(1), "hour": int, "minute": int, "second": int},
    "billing_mode": {"type!": ("flexible",)},
    "currency": params.currency,
    "customer!": str,
    "items!": [ITEM],
}
NULLS = """application application_fee_percent billing_cycle_anchor_config billing_thresholds cancel_at canceled_at
    days_until_due default_payment_method default_source description ended_at latest_invoice
    next_pending_invoice_item_invoice on_behalf_of pause_collection payment_settings pending_invoice_item_interval
    pending_setup_intent pending_update schedule test_clock transfer_data trial_end trial_settings trial_start"""


def new_subscription(tx: Tx, p: Obj, customer: Obj) -> Obj:
    price = check_prices(tx, p["items"])
    customer_balance.fix_currency(tx, customer, price["currency"])
    start = p.get("backdate_start_date") or tx.now
    if start > tx.now:
        raise ApiError("backdate_start_date must be in the past.", param="backdate_start_date")
    subscription = tx.new(
        "subscription",
        "sub",
        NULLS,
        automatic_tax={"disabled_reason": None, "enabled": False, "liability": None},
        billing_mode={"type": "flexible", "updated_at": tx.now},
        billing_schedules=[],
        cancel_at_period_end=False,
        cancellation_details=dict.fromkeys(["comment", "feedback", "reason"]),
        collection_method="charge_automatically",
        currency=price["currency"],
        customer=customer["id"],
        default_tax_rates=[],
        discounts=[],
        invoice_settings={"account_tax_ids": None, "issuer": {"type": "self"}},
        start_date=start,
        status="active",
        _announced=False,
        _months=months_in(price["recurring"]),
        _repriced=False,
    )
    _set_anchor(tx, p, subscription)
    period_start, period_end = period_at(subscription, tx.now)
    subscription["_period"] = (max(period_start, start), period_end)
    if "trial_end" in p:
        if p.keys() & {"backdate_start_date", "billing_cycle_anchor", "billing_cycle_anchor_config"}:
            raise ApiError("The sandbox takes a trial only without an anchor or a backdate.", param="trial_end")
        subscription.update(status="trialing", trial_start=tx.now, _items=[])
        _end_trial_at(tx, subscription, p["trial_end"])
    subscription["_items"] = [make_item(tx, subscription, entry, subscription["_period"][0]) for entry in p["items"]]
    _edit(tx, p, subscription, start)
    return subscription


def _end_trial_at(tx: Tx, subscription: Obj, end: int) -> None:
    """A trial is one period, however long, and its end becomes the anchor."""
    if subscription["status"] != "trialing":
        raise ApiError("The sandbox moves only the end of a trial that is running.", param="trial_end")
    if not tx.now < end <= tx.now + 730 * DAY:
        raise ApiError("trial_end must be in the future, and at most 730 days away.", param="trial_end")
    subscription.update(trial_end=end, billing_cycle_anchor=end, _period=(subscription["trial_start"], end))
    subscription["cancel_at"] = end if subscription["cancel_at_period_end"] else subscription["cancel_at"]
    for item in subscription["_items"]:
        item["current_period_end"] = end


def _set_anchor(tx: Tx, p: Obj, subscription: Obj) -> None:
    anchor, config = p.get("billing_cycle_anchor"), p.get("billing_cycle_anchor_config")
    if anchor and config:
        raise ApiError("You may only specify one of: billing_cycle_anchor, billing_cycle_anchor_config.")
    if config:
        clock = {name: config[name] for name in ("hour", "minute", "second") if name in config}
        try:
            today = int(datetime.fromtimestamp(tx.now, UTC).replace(**clock).timestamp())
        except (ValueError, OverflowError) as error:
            raise ApiError(f"Invalid anchor: {error}.", param="billing_cycle_anchor_config") from error
        anchor = next(due for n in (0, 1) if (due := add_months(today, n, config["day_of_month"])) >= tx.now)
        subscription["billing_cycle_anchor_config"] = dict.fromkeys(["hour", "minute", "month", "second"]) | config
    elif anchor is not None and anchor < tx.now:
        raise ApiError("billing_cycle_anchor must be a future timestamp.", param="billing_cycle_anchor")
    elif anchor and (anchor > 2**35 or add_months(anchor, -subscription["_months"]) > tx.now):
        message = "billing_cycle_anchor cannot be later than the next natural billing date."
        raise ApiError(message, param="billing_cycle_anchor")
    subscription["billing_cycle_anchor"] = anchor or subscription["start_date"]


def _edit(tx: Tx, p: Obj, subscription: Obj, discounts_from: int) -> None:
    payment_methods.owned(tx, p.get("default_payment_method"), subscription["customer"], "default_payment_method")
    params.assign(subscription, p, "collection_method days_until_due default_payment_method description")
    if subscription["collection_method"] == "charge_automatically":
        if "days_until_due" in p:
            raise ApiError("days_until_due needs the collection method 'send_invoice'.", param="days_until_due")
        subscription["days_until_due"] = None
    elif subscription["days_until_due"] is None:
        raise ApiError("If sending invoices to the customer, you must specify days_until_due.", param="days_until_due")
    elif "collection_method" in p and not tx.get("customer", subscription["customer"])["email"]:
        raise ApiError("Missing email. To create invoices that are sent to the customer, it must have a valid email.")
    if "discounts" in p:
        subscription["discounts"] = discounts.redeem(tx, subscription, p["discounts"], discounts_from)
    if "default_tax_rates" in p:
        subscription["default_tax_rates"] = discounts.tax_rates(tx, p["default_tax_rates"])
    tax.switch(tx, subscription, p.get("automatic_tax"))
    if "cancel_at_period_end" in p:
        cancels = subscription["cancel_at_period_end"] = p["cancel_at_period_end"]
        subscription["cancel_at"] = subscription["_period"][1] if cancels else None
        subscription["canceled_at"] = tx.now if cancels else None


@route("POST", "/v1/subscriptions", EDITS | CREATE)
def create_subscription(tx: Tx, p: Obj) -> Obj:
    subscription = tx.save(new_subscription(tx, p, tx.get("customer", p["customer"], "customer")))
    check_one_time(tx, p.get("add_invoice_items"), subscription["currency"])
    add_one_time(tx, subscription, p.get("add_invoice_items"))
    opening = cycles.opening_lines(tx, subscription, prorate=p.get("proration_behavior") != "none")
    has_lines = opening or p.get("add_invoice_items")
    wait = int(tx.settings.first_invoice_draft_hours * HOUR)
    invoice = cycles.invoice_now(tx, subscription, "subscription_create", opening, wait) if has_lines else None
    if invoice and subscription["status"] == "trialing":
        drafts.finalize(tx, invoice, recount=False)
    elif invoice and subscription["collection_method"] == "charge_automatically":
        _collect_first_invoice(tx, subscription, invoice, p.get("payment_behavior"))
    elif invoice and not wait:
        drafts.finalize(tx, invoice, recount=False)
    cycles.plan_next_step(tx, subscription)
    subscription["_announced"] = True
    return publish(tx, subscription, "customer.subscription.created")


def _collect_first_invoice(tx: Tx, subscription: Obj, invoice: Obj, behavior: str | None) -> None:
    """The first invoice is tried once. Left unpaid for 23 hours, it takes the subscription with it."""
    subscription["status"] = "incomplete"
    invoice["auto_advance"] = False
    error = drafts.finalize(tx, invoice, recount=False)
    if invoice["status"] == "open" and behavior != "default_incomplete":
        if not (method := collection.default_method(tx, invoice)):
            message = "This customer has no attached payment source or default payment method."
            raise ApiError(message, code="resource_missing")
        error = collection.charge_invoice(tx, invoice, method)
    if error and behavior == "error_if_incomplete":
        error.keeps_writes = False
        raise error
    if settlement.in_flight(tx, invoice):
        subscription["status"] = "active"
    if subscription["status"] == "incomplete":
        tx.schedule("expire_subscription", subscription["id"], tx.now + 23 * HOUR)


UPDATE = {"cancel_at": params.at_least(1), "items": [ITEM | {"id": str, "deleted": bool}]}


@route("POST", "/v1/subscriptions/{subscription}", EDITS | UPDATE)
def update_subscription(tx: Tx, p: Obj, subscription: Obj) -> Obj:
    if subscription["status"] in standing.ENDED and p.keys() - {"metadata", "expand"}:
        raise ApiError("A canceled subscription can only update its cancellation_details and metadata.")
    if subscription["schedule"] and p.keys() & {"cancel_at", "cancel_at_period_end"}:
        raise ApiError(
            f"The subscription is managed by the subscription schedule `{subscription['schedule']}`, and updating any "
            "cancelation behavior directly is not allowed. Please update the schedule instead."
        )
    before = render(tx, subscription)
    _edit(tx, p, subscription, tx.now)
    if "trial_end" in p:
        _end_trial_at(tx, subscription, p["trial_end"])
        cycles.plan_next_step(tx, subscription)
    if "cancel_at" in p:
        if (at := p["cancel_at"]) not in (None, subscription["_period"][1]):
            raise ApiError("The sandbox takes only the end of the current period.", param="cancel_at")
        subscription.update(cancel_at=at, cancel_at_period_end=False, canceled_at=tx.now if at else None)
    if p.get("items"):
        proration = p.get("proration_behavior", "create_prorations")
        wanted = _edited_items(subscription, p["items"])
        check_prices(tx, wanted, subscription)
        replace_items(tx, subscription, wanted, proration)
        if proration == "always_invoice" and (
            invoice := cycles.invoice_now(tx, subscription, "subscription_update", [])
        ):
            drafts.finalize_automatically(tx, invoice)
    return publish(tx, subscription, "customer.subscription.updated", before=before)


def _edited_items(subscription: Obj, edits: list[Obj]) -> list[Obj]:
    """An entry with no id adds an item; it does not replace one."""
    items = {
        each["id"]: {k: each[k] for k in ("id", "price", "quantity") if k in each} for each in subscription["_items"]
    }
    for position, edit in enumerate(edits):
        if not edit.get("id"):
            items[position] = edit
        elif edit["id"] not in items:
            raise ApiError(f"No such subscription item: '{edit['id']}'", code="resource_missing", param="items")
        elif edit.get("deleted"):
            del items[edit["id"]]
        else:
            same_price = edit.get("price") in (None, items[edit["id"]]["price"])
            items[edit["id"]] = items[edit["id"]] | edit if same_price else edit
    return list(items.values())


@route("DELETE", "/v1/subscriptions/{subscription}", {"invoice_now": bool})
def cancel_subscription(tx: Tx, p: Obj, subscription: Obj) -> Obj:
    if subscription["status"] in standing.ENDED:
        raise ApiError(f"No such subscription: '{subscription['id']}'", status=404, code="resource_missing", param="id")
    subscription.update(cancel_at=None, cancel_at_period_end=False, canceled_at=tx.now)
    standing.end(tx, subscription)
    if p.get("invoice_now"):
        cycles.invoice_now(tx, subscription, "subscription_update", cycles.closing_usage(tx, subscription, tx.now + 1))
    return subscription


STATUSES = ("active", "all", "canceled", "ended", "incomplete", "incomplete_expired", "past_due", "trialing", "unpaid")


@route("GET", "/v1/subscriptions", PAGING | CREATED | {"customer": str, "status": STATUSES})
def list_subscriptions(tx: Tx, p: Obj) -> Obj:
    groups = {"all": STATUSES, "ended": standing.ENDED, None: [each for each in STATUSES if each != "canceled"]}
    wanted = groups.get(p.get("status")) or [p["status"]]
    return page(tx, p, "subscription", picked(tx, p, "customer"), lambda each: each["status"] in wanted)


@route("GET", "/v1/subscription_items", PAGING | {"subscription!": str})
def list_items(tx: Tx, p: Obj) -> Obj:
    return page_of(tx.get("subscription", p["subscription"], "subscription")["_items"], p)


retrievable("/v1/subscriptions/{subscription}")
