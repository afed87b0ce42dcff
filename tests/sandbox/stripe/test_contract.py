"""What the sandbox and Stripe's test mode must both do. These tests use only the SDK and never move the clock."""

import uuid
from datetime import UTC, datetime, timedelta

import pytest
import stripe

pytestmark = pytest.mark.stripe_contract

TIERS = [{"up_to": 5, "unit_amount": 700}, {"up_to": 10, "unit_amount": 650}, {"up_to": "inf", "unit_amount": 600}]


def test_unknown_objects_and_expansions_are_refused(shop):
    with pytest.raises(stripe.InvalidRequestError) as refusal:
        shop.v1.customers.retrieve("cus_absent")
    assert (refusal.value.http_status, refusal.value.code) == (404, "resource_missing")
    with pytest.raises(stripe.InvalidRequestError, match="cannot be expanded"):
        shop.fresh(shop.customer(None), "email")


def test_a_customer_is_found_by_email_edited_and_deleted(shop):
    email = f"{uuid.uuid4().hex}@example.com"
    customer = shop.customer(email=email, metadata={"ours": "1", "old": "x"}, address={"city": "Łódź"})
    assert [found.id for found in shop.v1.customers.list({"email": email})] == [customer.id]
    assert (
        shop.fresh(
            customer, "invoice_settings.default_payment_method"
        ).invoice_settings.default_payment_method.card.last4
        == "4242"
    )
    edited = shop.v1.customers.update(customer.id, {"metadata": {"old": ""}})
    assert (edited.metadata.to_dict(), edited.address.city) == ({"ours": "1"}, "Łódź")
    shop.v1.customers.delete(customer.id)
    assert shop.fresh(customer).deleted


def test_an_idempotency_key_replays_and_guards_its_parameters(shop):
    options = {"idempotency_key": uuid.uuid4().hex}
    first, again = (shop.v1.customers.create({"name": "Once"}, options) for _ in range(2))
    assert (again.id, again.last_response.headers["Idempotent-Replayed"]) == (first.id, "true")
    with pytest.raises(stripe.IdempotencyError):
        shop.v1.customers.create({"name": "Other"}, options)


def test_tiers_come_only_when_expanded_and_a_lookup_key_is_unique(shop):
    key = uuid.uuid4().hex
    fields = {"billing_scheme": "tiered", "tiers_mode": "volume", "tiers": TIERS, "lookup_key": key}
    meter = shop.meter()
    assert "tiers" not in shop.metered(meter, **fields)
    (found,) = shop.v1.prices.list({"lookup_keys": [key], "expand": ["data.tiers", "data.product"]})
    assert ([tier.up_to for tier in found.tiers], found.product.name) == ([5, 10, None], "Calls")
    assert shop.v1.products.features.list(found.product.id).data == []
    with pytest.raises(stripe.InvalidRequestError, match="lookup key"):
        shop.metered(meter, **fields)


def test_a_meter_event_identifier_is_taken_once(shop):
    meter, customer, identifier = shop.meter(), shop.customer(None), uuid.uuid4().hex
    shop.report(meter, customer, 5, identifier=identifier)
    with pytest.raises(stripe.InvalidRequestError, match="An event already exists with identifier"):
        shop.report(meter, customer, 5, identifier=identifier)


def test_a_backdated_subscription_charges_the_whole_first_fee(shop):
    customer = shop.customer()
    first = datetime.fromtimestamp(customer.created, UTC).replace(day=1, hour=0, minute=0, second=0)
    anchor = int((first + timedelta(days=32)).replace(day=1).timestamp())
    dates = {"backdate_start_date": int(first.timestamp()), "billing_cycle_anchor": anchor}
    subscription = shop.subscribe(customer, shop.fee(), shop.metered(shop.meter()), **dates, expand=["latest_invoice"])
    assert (subscription.latest_invoice.status, subscription.latest_invoice.total) == ("paid", 10_000)
    assert subscription.latest_invoice.parent.subscription_details.subscription == subscription.id
    assert {item.current_period_end for item in subscription["items"]} == {anchor}
    shop.v1.subscriptions.cancel(subscription.id)
    assert shop.v1.subscriptions.list({"customer": customer.id}).data == []
    assert len(shop.v1.subscriptions.list({"customer": customer.id, "status": "all"}).data) == 1


def test_a_subscription_of_usage_alone_has_no_first_invoice(shop):
    assert shop.subscribe(shop.customer(), shop.metered(shop.meter())).latest_invoice is None


def test_a_released_schedule_lets_the_subscription_cancel(shop):
    subscription = shop.subscribe(shop.customer(), shop.fee())
    schedule = shop.v1.subscription_schedules.create({"from_subscription": subscription.id})
    with pytest.raises(stripe.InvalidRequestError):
        shop.v1.subscriptions.update(subscription.id, {"cancel_at_period_end": True})
    shop.v1.subscription_schedules.release(schedule.id)
    assert shop.v1.subscriptions.update(subscription.id, {"cancel_at_period_end": True}).cancel_at_period_end


def test_only_ten_lines_are_embedded_and_a_finalized_invoice_takes_no_more(shop):
    customer = shop.customer()
    invoice = shop.invoice(customer, *range(100, 112))
    assert (len(invoice.lines.data), invoice.lines.has_more, "payments" in invoice) == (10, True, False)
    lines = shop.v1.invoices.line_items.list(invoice.id, {"limit": 5}).auto_paging_iter()
    assert sum(line.amount for line in lines) == invoice.total == 1266
    with pytest.raises(stripe.InvalidRequestError):
        shop.v1.invoice_items.create({"customer": customer.id, "invoice": invoice.id, "amount": 1, "currency": "usd"})


def test_discount_then_tax_then_balance(shop):
    coupon = shop.v1.coupons.create({"percent_off": 10})
    rate = shop.v1.tax_rates.create({"display_name": "VAT", "percentage": 20, "inclusive": False})
    customer = shop.customer(balance=-800)
    invoice = shop.invoice(customer, 6000, 4000, discounts=[{"coupon": coupon.id}], default_tax_rates=[rate.id])
    assert (invoice.subtotal, invoice.total_discount_amounts[0].amount, invoice.total_taxes[0].amount) == (
        10_000,
        1000,
        1800,
    )
    assert (invoice.total, invoice.starting_balance, invoice.amount_due) == (10_800, -800, 10_000)
    shop.v1.invoices.void_invoice(invoice.id)
    assert shop.fresh(customer).balance == -800


@pytest.mark.parametrize("amount", [-500, 49])
def test_a_negative_or_tiny_total_goes_to_the_balance(shop, amount):
    customer = shop.customer()
    invoice = shop.invoice(customer, amount)
    assert (invoice.status, invoice.amount_due, shop.fresh(customer).balance) == ("paid", 0, amount)


def test_a_decline_leaves_the_invoice_open(shop):
    invoice = shop.invoice(shop.customer("pm_card_chargeCustomerFail"), 2500)
    with pytest.raises(stripe.CardError) as decline:
        shop.v1.invoices.pay(invoice.id)
    (payment,) = shop.v1.invoice_payments.list({"invoice": invoice.id, "expand": ["data.payment.payment_intent"]})
    assert decline.value.code == payment.payment.payment_intent.last_payment_error.code == "card_declined"
    assert shop.v1.invoices.mark_uncollectible(invoice.id).status == "uncollectible"


def test_refunds_cannot_exceed_the_charge(shop):
    invoice, charge = shop.paid_charge(2500)
    assert shop.v1.refunds.create({"charge": charge.id, "amount": 1000}).status == "succeeded"
    with pytest.raises(stripe.InvalidRequestError, match="greater than unrefunded"):
        shop.v1.refunds.create({"charge": charge.id, "amount": 1501})
    assert shop.v1.refunds.create({"payment_intent": charge.payment_intent}).amount == 1500
    assert (shop.fresh(charge).refunded, shop.fresh(invoice).status) == (True, "paid")


def test_a_credit_note_cuts_an_open_invoice_until_it_is_voided(shop):
    invoice = shop.invoice(shop.customer(), 5000)
    note = shop.v1.credit_notes.create({"invoice": invoice.id, "amount": 2000, "email_type": "none"})
    assert (note.type, shop.fresh(invoice).amount_remaining) == ("pre_payment", 3000)
    shop.v1.credit_notes.void_credit_note(note.id)
    assert shop.v1.invoices.pay(invoice.id).amount_paid == 5000


def test_a_credit_note_on_a_paid_invoice_must_be_split(shop):
    invoice, charge = shop.paid_charge(5000)
    fields = {"invoice": invoice.id, "amount": 600, "email_type": "none"}
    with pytest.raises(stripe.InvalidRequestError):
        shop.v1.credit_notes.create(fields)
    shop.v1.credit_notes.create(fields | {"refund_amount": 300, "credit_amount": 200, "out_of_band_amount": 100})
    assert (shop.fresh(charge).amount_refunded, shop.v1.customers.retrieve(invoice.customer).balance) == (300, -200)
    with pytest.raises(stripe.InvalidRequestError):
        shop.v1.credit_notes.create(fields | {"amount": 4401, "credit_amount": 4401})


def test_a_wire_pays_part_and_the_card_pays_the_rest(shop):
    invoice = shop.invoice(shop.customer(), 5000)
    record = shop.v1.payment_records.report_payment(
        {
            "amount_requested": {"currency": "usd", "value": 2000},
            "customer_details": {"customer": invoice.customer},
            "initiated_at": invoice.created,
            "outcome": "guaranteed",
            "guaranteed": {"guaranteed_at": invoice.created},
            "payment_method_details": {"type": "custom", "custom": {"display_name": "Wire"}},
        }
    )
    assert shop.v1.invoices.attach_payment(invoice.id, {"payment_record": record.id}).amount_remaining == 3000
    paid = shop.v1.invoices.pay(invoice.id, {"expand": ["payments"]})
    assert (paid.status, paid.amount_paid_off_stripe) == ("paid", 2000)
    assert {each.payment.type: each.amount_paid for each in paid.payments} == {
        "payment_record": 2000,
        "payment_intent": 3000,
    }


def test_a_preview_prices_quantities_and_saves_nothing(shop):
    tiered = {"billing_scheme": "tiered", "tiers_mode": "graduated", "tiers": TIERS, "recurring": {"interval": "month"}}
    price = shop.v1.prices.create({"currency": "usd", "product_data": {"name": "Twin"}, **tiered})
    customer, details = shop.customer(), {"items": [{"price": price.id, "quantity": 20}]}
    for who in ({"customer": customer.id}, {"customer_details": {"address": {"country": "US"}}}):
        preview = shop.v1.invoices.create_preview(who | {"subscription_details": details})
        assert (preview.id[:11], preview.total) == ("upcoming_in", 12_750)
        assert len(shop.v1.invoices.line_items.list(preview.id).data) == 3
    assert (shop.v1.invoices.list({"customer": customer.id}).data, shop.fresh(customer).currency) == ([], None)
