"""The sheets that go by month of service."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from billing.models import Account, Biller, Price, UsageType
from billing.selectors import accounts as terms
from core.models import Merchant
from core.periods import Period
from core.tables import Amount, Sheet
from invoices.models import InvoiceLine
from metering.models import UsageTotal
from reports.selectors import revenue

Kind = InvoiceLine.Kind
# The first four are named as in the summary of ``rehearse``.
_AMOUNTS = {name: name for name in ("fees", "usage", "charges", "total", "discounts", "other_credits")} | {
    "revenue": "net"
}


def accounts(merchant: Merchant, period: Period) -> Sheet:
    """Each account that was billed for the month, or was due to be, or has usage in it."""
    earned: dict[int, dict[str, revenue.Revenue]] = defaultdict(dict)
    for (account_id, currency), figures in revenue.revenue(merchant, period, period, "account").items():
        earned[account_id][currency] = figures
    used: dict[int, dict[int, int]] = defaultdict(dict)
    totals = UsageTotal.objects.filter(merchant=merchant, period=period)
    for account_id, type_id, quantity in totals.values_list("account", "usage_type", "quantity"):
        used[account_id][type_id] = quantity
    types = list(UsageType.objects.filter(merchant=merchant))

    rows = []
    everyone = Account.objects.filter(merchant=merchant).prefetch_related("biller_terms", "assignments__plan")
    for account in sorted(everyone, key=lambda account: account.code):
        biller, plan = terms.biller_of(account, period), terms.plan_of(account, period)
        if biller is Biller.NOBODY and account.pk not in earned and account.pk not in used:
            continue
        usual = plan.currency if plan else terms.currency_of(account) or ""
        quantities: list[int | None] = [used[account.pk].get(kind.pk) for kind in types]
        for currency, figures in sorted((earned[account.pk] or {usual: revenue.Revenue()}).items()):
            amounts = [Amount(getattr(figures, name), currency) if currency else 0 for name in _AMOUNTS.values()]
            rows.append([account.code, account.name, plan and plan.code, biller.label, currency, *quantities, *amounts])
            quantities = [None] * len(types)  # an account that was invoiced in two currencies has two rows
    units = [f"{kind.code} units" for kind in types]
    return Sheet("Accounts", ["account_id", "name", "plan", "biller", "currency", *units, *_AMOUNTS], rows)


def usage_by_tier(merchant: Merchant, period: Period) -> Sheet:
    """It adds up to the usage in Accounts."""
    lines = revenue.invoice_lines(merchant, period, period).filter(kind__in=[Kind.USAGE, Kind.CORRECTION])
    # The keys are fetched first: as a subquery, PostgreSQL looks for each price among all the lines there have been.
    used = set(lines.order_by().values_list("price", flat=True).distinct())
    rules = {price.pk: price.rule for price in Price.objects.filter(pk__in=used)}
    rows: list[list[Any]] = []
    names = ("account__code", "account__name", "usage_type__code", "description", "quantity")
    facts = ("rate", "price", "tier", "currency", "amount_minor", "invoice__number", "invoice__posted")
    for *named, rate, price_id, tier, currency, minor, number, posted in lines.values_list(*names, *facts):
        unit_price: tuple[Decimal | None, int | None] = (None, None)
        if price_id and tier is not None and named[-1] is not None:
            rule = rules[price_id]
            unit_price = (rule.tiers[tier].unit_price, rule.per)
        rows.append([*named, *unit_price, rate, currency, Amount(minor, currency), number, posted])

    credits = revenue.credit_lines(merchant, period, period).filter(usage_type__isnull=False)
    for credit in credits.select_related("credit_note__account", "usage_type"):
        note = credit.credit_note
        named = [note.account.code, note.account.name, str(credit.usage_type), f"Credit: {credit.description}"]
        amount = Amount(-credit.amount_minor, note.currency)
        rows.append([*named, None, None, None, None, note.currency, amount, note.number, note.posted])
    headings = ["Account ID", "Account", "Usage type", "Tier", "Quantity", "Unit price", "Per", "Rate", "Currency"]
    rows.sort(key=lambda row: (row[0], row[2] or ""))
    return Sheet("Usage by tier", [*headings, "Amount", "Document", "Posted"], rows)
