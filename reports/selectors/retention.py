"""Who stays, and what they go on paying."""

from dataclasses import dataclass

from billing.models import Biller
from core.periods import Period
from reports.selectors.recurring import Movement, Recurring


@dataclass
class Churn:
    """One month's losses, out of what it opened with. Accounts that moved to another biller are on neither side."""

    customers: int = 0
    cancelled: int = 0
    mrr_minor: int = 0
    cancelled_minor: int = 0
    contraction_minor: int = 0


@dataclass
class Retained:
    then_minor: int = 0
    now_minor: int = 0
    kept_minor: int = 0  # counting no account for more than it paid then


def churn(book: Recurring, month: Period) -> Churn:
    found = Churn(customers=len(book.standings[month.back(1)]), mrr_minor=book.mrr_minor(month.back(1)))
    for change in book.changes(month):
        if change.movement is Movement.CHURN:
            found.cancelled += 1
            found.cancelled_minor -= change.minor
        elif change.movement is Movement.CONTRACTION:
            found.contraction_minor -= change.minor
        elif change.movement is Movement.MOVED and change.before:
            found.customers -= 1
            found.mrr_minor += change.minor
    return found


def retained(book: Recurring, then: Period, month: Period, with_usage: bool) -> Retained:
    """What the customers of ``then`` paid, and pay in ``month``. Those now with another biller are left out."""
    earned, opening = book.earnings(month, with_usage), book.earnings(then, with_usage)
    gone = (book.terms.customers[pk] for pk in opening.keys() - earned.keys())
    moved = {customer.pk for customer in gone if book.terms.biller(customer, month) != Biller.NOBODY}
    before = [minor for pk, minor in opening.items() if pk not in moved]
    after = [earned.get(pk, 0) for pk in opening if pk not in moved]
    return Retained(sum(before), sum(after), sum(map(min, before, after)))
