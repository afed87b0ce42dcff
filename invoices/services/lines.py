"""Turning Stripe's lines into ours: what each is for, its month of service, and how a customer would name it."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from billing import pricing
from billing.models import Account, Charge, Draft, InvoiceItem, Price
from billing.stripe.catalogue import empty_price_ids
from billing.stripe.gateway import our_id_of
from core import money
from core.periods import Period
from invoices.models import InvoiceLine

Kind = InvoiceLine.Kind
StripeLine = dict[str, Any]


def build_lines(account: Account, draft: Draft | None, stripe_lines: list[StripeLine]) -> list[InvoiceLine]:
    """Unsaved lines: fees, usage in the plan's order and tier by tier, charges, then anything else."""
    known = Price.objects.filter(
        merchant_id=account.merchant_id, stripe_id__in={price_id_of(line) for line in stripe_lines} - {""}
    )
    prices = {price.stripe_id: price for price in known.select_related("usage_type")}
    items = {str(item.uuid): item for item in draft.items.prefetch_related("charges")} if draft else {}

    priced: dict[tuple[Price, Period], list[StripeLine]] = defaultdict(list)
    charges, others, blanks = [], [], []
    for line in stripe_lines:
        price, period = prices.get(price_id_of(line)), account.merchant.period_at(_moment(account, line, "start"))
        if why := _why_blank(account, line, price, period):
            blanks.append(_plain_line(account, line | {"description": why, "quantity": 0, "quantity_decimal": None}))
        elif price:
            priced[price, period].append(line)
        elif item := items.get(our_id_of(line)):
            charges += _charge_lines(account, item, line)
        else:
            others.append(_plain_line(account, line))

    built: list[InvoiceLine] = []
    for price, period in sorted(priced, key=lambda key: (key[0].usage_type_id is not None, key[1], key[0].pk)):
        make = _usage_lines if price.usage_type else _fee_lines
        built += make(account, price, period, priced[price, period])
    return [*built, *sorted(charges, key=lambda line: (line.period, line.charge_id or 0)), *others] or blanks[:1]


def _why_blank(account: Account, line: StripeLine, price: Price | None, period: Period) -> str:
    """A line that stands for nothing is shown only on an invoice that has no other."""
    if line["amount"] or not price_id_of(line):
        return ""
    if price:
        return "Free trial" if account.is_on_trial(period) else ""
    return "Subscription, paid in advance" if price_id_of(line) in empty_price_ids(account.merchant_id) else ""


def price_id_of(line: StripeLine) -> str:
    return ((line["pricing"] or {}).get("price_details") or {}).get("price") or ""


def _moment(account: Account, line: StripeLine, edge: str) -> datetime:
    return datetime.fromtimestamp(line["period"][edge], account.merchant.zone)


def _line(account: Account, line: StripeLine, period: Period, **fields: Any) -> InvoiceLine:
    credits = line.get("pretax_credit_amounts") or line["discount_amounts"] or []
    defaults = {
        "description": line["description"] or "Item",
        "starts_on": period.first_day,
        "ends_on": period.last_day,
        "amount_minor": line["amount"],
        "discount_minor": sum(credit["amount"] for credit in credits),
        "tax_minor": sum(tax["amount"] for tax in line["taxes"] or []),
    }
    return InvoiceLine(merchant_id=account.merchant_id, stripe_id=line["id"], period=period, **defaults | fields)


def _plain_line(account: Account, line: StripeLine) -> InvoiceLine:
    starts_at, ends_at = _moment(account, line, "start"), _moment(account, line, "end")
    has_span = ends_at > starts_at
    last_moment = datetime.fromtimestamp(ends_at.timestamp() - 1, ends_at.tzinfo)
    quantity = Decimal(line.get("quantity_decimal") or line["quantity"] or 0)
    unit_minor, rate = (line["pricing"] or {}).get("unit_amount_decimal"), ""
    if unit_minor is not None and quantity > 1:
        currency = line["currency"].upper()
        unit_price = Decimal(unit_minor).scaleb(-money.exponent(currency))
        rate = f"{money.display_rate(unit_price, currency, account.merchant.locale)} each"
    return _line(
        account,
        line,
        Period.of(starts_at),
        kind=Kind.OTHER,
        starts_on=starts_at.date() if has_span else None,
        ends_on=last_moment.date() if has_span else None,
        quantity=int(quantity) if quantity and quantity == int(quantity) else None,
        rate=rate,
    )


def _fee_lines(account: Account, price: Price, period: Period, lines: list[StripeLine]) -> Iterator[InvoiceLine]:
    for line in lines:
        named: dict[str, Any] = {"ends_on": period.shift(price.months - 1).last_day}
        starts_at = _moment(account, line, "start")
        if line["amount"] == pricing.price(price.rule, 0).amount_minor:
            named["description"] = price.description
        elif account.subscriptions.filter(first_period=period).exclude(prorated_from=None).exists():
            rate = pricing.quote(price.rule, price.rule.tiers[0], account.merchant.locale)
            named |= {"description": f"{price.description}, prorated", "rate": rate, "starts_on": starts_at.date()}
        # Any other amount is an edit in Stripe, and Stripe's words explain it better than ours.
        yield _line(account, line, period, kind=Kind.FEE, price=price, **named)


def _usage_lines(account: Account, price: Price, period: Period, lines: list[StripeLine]) -> Iterator[InvoiceLine]:
    """Stripe names a tier only in prose, so match its lines to our own working for the same quantity."""
    common = {"kind": Kind.USAGE, "price": price, "usage_type": price.usage_type, "heading": price.description}
    unmatched = [(line, _units(account, price, period, line)) for line in lines]
    for step in pricing.price(price.rule, sum(units for _, units in unmatched), account.merchant.locale).steps:
        wanted = (step.quantity or 0, step.amount_minor)
        if match := next((pair for pair in unmatched if (pair[1], pair[0]["amount"]) == wanted), None):
            unmatched.remove(match)
            named = {"description": step.label, "tier": step.tier, "quantity": step.quantity, "rate": step.rate}
            yield _line(account, match[0], period, **common, **named)
    for line, units in unmatched:
        yield _line(account, line, period, quantity=units, **common)


def _units(account: Account, price: Price, period: Period, line: StripeLine) -> int:
    """A line's quantity in units of usage. For a package price Stripe may give either units or packages."""
    quantity, rule = max(0, line["quantity"] or 0), price.rule
    if (
        rule.model is not pricing.Model.PACKAGE
        or pricing.price(rule, quantity * rule.per).amount_minor != line["amount"]
    ):
        return quantity
    total = account.usage.filter(period=period, usage_type=price.usage_type).first()
    for units in (total.sent_quantity, total.quantity) if total else ():
        if units is not None and -(-units // rule.per) == quantity:
            return units
    return quantity * rule.per if rule.tiers[0].unit_price else quantity


def _charge_lines(account: Account, item: InvoiceItem, line: StripeLine) -> list[InvoiceLine]:
    charges = sorted(item.charges.all(), key=lambda charge: charge.pk)
    if sum(charge.amount_minor for charge in charges) != line["amount"]:
        return [_line(account, line, item.period, kind=Kind.OTHER)]  # somebody edited it in Stripe
    whole = _line(account, line, item.period)
    weights = [charge.amount_minor for charge in charges]
    return [
        _line(
            account,
            line,
            item.period,
            kind=charge.kind,
            charge=charge,
            usage_type_id=charge.usage_type_id,
            description=charge.description,
            note=charge.printed_reference if charge.kind == Charge.Kind.CHARGE else "",
            amount_minor=charge.amount_minor,
            discount_minor=discount,
            tax_minor=tax,
        )
        for charge, discount, tax in zip(
            charges, money.split(whole.discount_minor, weights), money.split(whole.tax_minor, weights), strict=True
        )
    ]
