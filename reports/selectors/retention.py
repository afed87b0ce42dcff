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
    found, earned = Retained(), book.earnings(month, with_usage)
    for pk, before in book.earnings(then, with_usage).items():
        if pk in earned or book.terms.biller(book.terms.customers[pk], month) == Biller.NOBODY:
            found.then_minor += before
            found.now_minor += earned.get(pk, 0)
            found.kept_minor += min(before, earned.get(pk, 0))
    return found
