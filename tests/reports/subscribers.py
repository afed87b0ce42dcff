"""Accounts with a history, built row by row."""

from datetime import UTC, timedelta
from decimal import Decimal

from billing.models import Account, BillerTerm, PlanAssignment, UsageType
from billing.pricing import Model, Rule, Tier
from billing.selectors.accounts import prices_of
from billing.services.plans import PriceSpec, save_plan
from core import clock
from core.periods import Period
from invoices.models import Invoice
from metering.models import UsageTotal
from reports.framework import ask, files, find, run


def plan_with(merchant, code, fee=None, rate=None, currency="USD"):
    """``rate`` is the price of 1,000 calls."""
    prices = [PriceSpec("Fee", Rule(Model.FEE, currency, (Tier(flat_price=Decimal(fee)),)))] if fee else []
    if rate:
        prices.append(PriceSpec("Calls", Rule(Model.PER_UNIT, currency, (Tier(None, Decimal(rate)),), 1000), "calls"))
    return save_plan(merchant=merchant, code=code, prices=prices, actor="test", now=clock.now())[0].plan


def eve_of(month):
    return Period(month).starts_at(UTC) - timedelta(days=1)


class Subscriber:
    """Each change is recorded the day before its month, unless ``at`` says otherwise."""

    def __init__(self, plan, name, start, biller="meterbook", added=None):
        self.merchant = plan.merchant
        self.account = Account.objects.create(
            merchant=self.merchant, code=name.lower(), name=name, start=Period(start), created_at=eve_of(added or start)
        )
        self.own = {"merchant": self.merchant, "account": self.account}
        self.billed_by(biller, added or start).moves_to(plan, start)

    def billed_by(self, biller, month, reason="", at=None):
        BillerTerm.objects.create(
            **self.own, biller=biller, starts=month, reason=reason, created_at=at or eve_of(month)
        )
        return self

    def leaves(self, month, reason="", at=None):
        return self.billed_by("nobody", month, reason, at)

    def moves_to(self, plan, month, at=None):
        PlanAssignment.objects.create(**self.own, plan=plan, starts=month, created_at=at or eve_of(month))
        return self

    def invoice(self, month, total=0, **values):
        """The invoice that closes a month, issued on the 4th of the next and due 30 days later."""
        issued_at = Period(month).ends_at(UTC) + timedelta(days=3)
        fields = {
            **dict.fromkeys(["subtotal_minor", "total_minor", "amount_due_minor"], total),
            **{"biller": "meterbook", "status": "paid", "currency": "USD", "seller": {}, "buyer": {}},
            **{"issued_at": issued_at, "recorded_at": issued_at, "due_at": issued_at + timedelta(days=30)},
        }
        number = f"{self.account.code}-{month}"
        return Invoice.objects.create(
            **self.own, number=number, period=month, posted=Period(month).next, **fields | values
        )

    def pays_fee(self, month, amount, discount=0, months=1):
        month = Period(month)
        price = next(price for price in prices_of(self.account, month) if not price.usage_type)
        invoice = self.invoice(month.previous, amount - discount, currency=price.currency)
        span = {"period": month, "starts_on": month.first_day, "ends_on": month.shift(months - 1).last_day}
        invoice.lines.create(
            merchant=self.merchant, kind="fee", price=price, amount_minor=amount, discount_minor=discount, **span
        )
        return self

    def pays_usage(self, amounts):
        for month, minor in amounts.items():
            self.invoice(month, minor).lines.create(
                merchant=self.merchant, kind="usage", period=month, amount_minor=minor
            )
        return self

    def uses(self, first, quantities, feed="totals", at=None):
        calls = UsageType.objects.get(merchant=self.merchant, code="calls")
        months = [Period(first).shift(index) for index in range(len(quantities))]
        UsageTotal.objects.bulk_create(
            UsageTotal(
                **self.own,
                usage_type=calls,
                period=month,
                feed=feed,
                quantity=quantity,
                **dict.fromkeys(["first_received_at", "changed_at"], at or min(clock.now(), month.ends_at(UTC))),
            )
            for month, quantity in zip(months, quantities, strict=True)
        )
        return self


def lines_of(merchant, name, first="", last="", **given):
    """A report's CSV in dollars, without its headings or its last column, the currency."""
    report = find(name)
    given = {"from": first, "to": last, "currency": "USD"} | given
    results = [run(report, asked) for asked in ask(report, merchant, clock.now(), given)]
    return [line.rpartition(",")[0] for line in files.render(results, "csv").decode().splitlines()[1:]]
