"""Recurring revenue, and what moved it."""

from collections import Counter
from collections.abc import Iterator

from billing.models import Account, Plan
from core.periods import Period
from invoices.models import Invoice
from reports.framework import Asked, Chart, Choice, Column, Kind, Link, Row, report
from reports.selectors.recurring import Change, Movement, Recurring, Standing, last_month_invoiced
from reports.selectors.terms import Terms

GROUP = "Subscriptions"
MONTH = Column("month", "Month", Kind.MONTH)
PLAN_CHANGE = "plan"
MOVEMENTS: dict[str, str] = {movement.value: movement.capitalize() for movement in Movement}


def book_of(asked: Asked, months_before: int = 0) -> Recurring:
    return Recurring(Terms(asked.merchant), asked.currency, asked.first.back(months_before), asked.last)


def to_accounts(value: object, asked: Asked, month: Period) -> Link:
    return Link(value, "mrr-accounts", query={"as_of": min(month.last_day, asked.as_of)})


def to_changes(value: object, movement: str, first: Period, last: Period | None = None) -> Link:
    return Link(value, "mrr-changes", query={"from": first, "to": last or first, "movement": movement})


def _plan(standing: Standing | None) -> Link | None:
    return Link(standing.tariff.name, Plan, standing.tariff.plan) if standing else None


@report(
    "mrr",
    "MRR and ARR",
    group=GROUP,
    definition="The recurring fees of each month, with usage revenue beside them. MRR is the fees of the accounts that "
    "Meterbook bills, after discounts, with a fee for several months spread evenly over them. Until a month's fee is "
    "invoiced, last month's stands in, or else the plan's. ARR is twelve times MRR. Usage is in neither, and appears "
    "once its month has been invoiced.",
    columns=[
        MONTH,
        Column("customers", "Customers", Kind.COUNT),
        Column("mrr", "MRR", Kind.MONEY),
        Column("arr", "ARR", Kind.MONEY),
        Column("usage", "Usage revenue", Kind.MONEY),
    ],
    chart=Chart("stacked", "month", ["mrr", "usage"]),
)
def mrr(asked: Asked) -> Iterator[Row]:
    return mrr_rows(asked, book_of(asked))


def mrr_rows(asked: Asked, book: Recurring) -> Iterator[Row]:
    invoiced = last_month_invoiced(book.terms, asked.now)
    for month in asked.months:
        minor = book.mrr_minor(month)
        yield {
            "month": month,
            "customers": len(book.standings[month]),
            "mrr": to_accounts(minor, asked, month),
            "arr": 12 * minor,
            "usage": to_accounts(sum(book.usage[month].values()), asked, month) if month <= invoiced else None,
        }


@report(
    "mrr-accounts",
    "MRR by account",
    group=GROUP,
    definition="Each account's part of one month's MRR. It is the month that the date falls in. An amount leads to "
    "the invoice that carries it, once there is one.",
    span="as_of",
    default_months=1,
    columns=[
        Column("account", "Account"),
        Column("account_id", "Account ID"),
        Column("plan", "Plan"),
        Column("mrr", "MRR", Kind.MONEY, total=True),
        Column("usage", "Usage revenue", Kind.MONEY, total=True),
    ],
    chart=Chart("ranking", "account", ["mrr", "usage"]),
)
def mrr_accounts(asked: Asked) -> Iterator[Row]:
    book = book_of(asked)
    standings, usage, earned = book.standings[asked.last], book.usage[asked.last], book.earnings(asked.last, True)
    is_invoiced = asked.last <= last_month_invoiced(book.terms, asked.now)
    customers = [row for pk, row in book.terms.customers.items() if pk in standings or usage.get(pk)]
    for customer in sorted(customers, key=lambda row: -earned.get(row.pk, 0)):
        standing, invoice = standings.get(customer.pk), book.fee_invoice(customer.pk)
        minor, used = standing.mrr_minor if standing else 0, usage.get(customer.pk, 0 if is_invoiced else None)
        yield {
            "account": Link(customer.name, Account, customer.pk),
            "account_id": customer.code,
            "plan": _plan(standing),
            "mrr": Link(minor, Invoice, invoice) if invoice else minor,
            "usage": Link(used, Invoice, query={"account": customer.pk}),
        }


@report(
    "mrr-movements",
    "MRR movements",
    group=GROUP,
    definition="How each month's MRR came from the month before's. New is a customer's first month, and reactivation "
    "its return. Expansion and contraction are changes of plan, price or discount. Churn falls in the first month "
    "that is not billed. Moved is an account that came from another biller or went back to one, and is neither new "
    "business nor churn.",
    columns=[
        MONTH,
        Column("opening", "Opening", Kind.MONEY),
        *(Column(key, heading, Kind.MONEY, total=True) for key, heading in MOVEMENTS.items()),
        Column("closing", "Closing", Kind.MONEY),
    ],
    chart=Chart("stacked", "month", ["new", "expansion", "contraction", "reactivation", "churn", "moved"]),
)
def mrr_movements(asked: Asked) -> Iterator[Row]:
    return movement_rows(asked, book_of(asked))


def movement_rows(asked: Asked, book: Recurring) -> Iterator[Row]:
    for month in asked.months:
        moved: Counter[str | None] = Counter()
        for change in book.changes(month):
            moved[change.movement] += change.minor
        yield {
            "month": month,
            "opening": book.mrr_minor(month.back(1)),
            **{movement: to_changes(moved[movement], movement, month) for movement in MOVEMENTS},
            "closing": to_accounts(book.mrr_minor(month), asked, month),
        }


def changes_in(asked: Asked) -> list[Change]:
    book = book_of(asked)
    return [change for month in reversed(asked.months) for change in book.changes(month)]


@report(
    "mrr-changes",
    "MRR changes by account",
    group=GROUP,
    definition="Every arrival, departure and change of plan or fee, newest first. They are the rows behind the MRR "
    "movements.",
    choices=[Choice("movement", "Movement", {"all": "All", **MOVEMENTS, PLAN_CHANGE: "Change of plan"})],
    columns=[
        MONTH,
        Column("account", "Account"),
        Column("account_id", "Account ID"),
        Column("movement", "Movement"),
        Column("from_plan", "From plan"),
        Column("to_plan", "To plan"),
        Column("change", "MRR change", Kind.MONEY, total=True),
        Column("reason", "Reason"),
    ],
)
def mrr_changes(asked: Asked) -> Iterator[Row]:
    wanted = asked.choices["movement"]
    for change in changes_in(asked):
        if wanted in ("all", change.movement) or (wanted == PLAN_CHANGE and change.is_plan_change):
            yield {
                "month": change.month,
                "account": Link(change.customer.name, Account, change.customer.pk),
                "account_id": change.customer.code,
                "movement": MOVEMENTS[change.movement] if change.movement else "Same MRR",
                "from_plan": _plan(change.before),
                "to_plan": _plan(change.after),
                "change": change.minor,
                "reason": change.reason,
            }


@report(
    "plan-changes",
    "Plan changes",
    group=GROUP,
    definition="Which plans customers left for which, and what that did to MRR. A change counts in the first month on "
    "the new plan. New prices on the same plan are not a change of plan.",
    columns=[
        Column("plans", "From and to"),
        Column("changes", "Changes", Kind.COUNT, total=True),
        Column("change", "MRR change", Kind.MONEY, total=True),
    ],
    chart=Chart("ranking", "plans", ["changes"]),
    if_empty="Nobody changed plan in these months.",
)
def plan_changes(asked: Asked) -> Iterator[Row]:
    amounts: dict[str, list[int]] = {}
    for change in changes_in(asked):
        if change.is_plan_change and change.before and change.after:
            amounts.setdefault(f"{change.before.tariff.name} → {change.after.tariff.name}", []).append(change.minor)
    for plans, each in sorted(amounts.items(), key=lambda pair: (-len(pair[1]), pair[0])):
        yield {
            "plans": plans,
            "changes": to_changes(len(each), PLAN_CHANGE, asked.first, asked.last),
            "change": sum(each),
        }
