"""Churn risk, and how well it would have done on the merchant's own past."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.util import find_spec

from billing.models import Biller
from billing.selectors.accounts import in_force
from core.periods import Period
from reports.insights.signals import AT_RISK, History, Signals
from reports.selectors.terms import LAPSE_MONTHS, Customer, Terms

HORIZON = 3  # months in which a flagged account is expected to leave
BACKTEST_MONTHS = 60
FEWEST_MONTHS = 6
FEWEST_LEAVERS = 10  # to judge the rules, and on each side of the split to fit and judge a model

Judge = Callable[[Sequence[Signals]], list[bool]]


@dataclass(frozen=True)
class Case:
    """An account as it looked on the first of a month, and whether it then left."""

    month: Period
    account: int
    signals: Signals
    left: bool


@dataclass(frozen=True)
class Trial:
    first: str
    last: str
    cases: int
    left: int
    flagged: int
    caught: int  # flagged, and left

    @classmethod
    def of(cls, judge: Judge, cases: Sequence[Case]) -> "Trial":
        flagged = [case for case, flag in zip(cases, judge([case.signals for case in cases]), strict=True) if flag]
        left, caught = sum(case.left for case in cases), sum(case.left for case in flagged)
        return cls(cases[0].month, cases[-1].month, len(cases), left, len(flagged), caught)

    @property
    def f1(self) -> float:
        """Precision and recall together, so that flagging almost nobody, or everybody, cannot win."""
        return 2 * self.caught / (self.flagged + self.left)

    @property
    def precision(self) -> float:
        return self.caught / self.flagged if self.flagged else 0


@dataclass(frozen=True)
class Backtest:
    judge: Judge
    verdict: str
    trials: dict[str, Trial]
    uses_model: bool = False


def by_rules(signals: Sequence[Signals]) -> list[bool]:
    return [each.score >= AT_RISK for each in signals]


def has_given_notice(customer: Customer, at: datetime) -> bool:
    """There is nothing to predict about such an account, and counting it would flatter the backtest."""
    known = [term for term in customer.terms if term.created_at <= at]
    last = in_force(known, max(term.starts for term in known)) if known else None
    return last is not None and last.biller == Biller.NOBODY


def past_cases(terms: Terms, history: History, this_month: Period) -> Iterator[Case]:
    """Month by month, each account whose next months are known."""
    newest_legacy = max((last for _, last in terms.legacy_months.values()), default=None)
    for month in this_month.back(BACKTEST_MONTHS).through(this_month.back(HORIZON)):
        at, coming = month.starts_at(terms.merchant.zone), list(month.next.through(month.shift(HORIZON)))
        legacy_is_known = newest_legacy and coming[-1].shift(LAPSE_MONTHS - 1) <= newest_legacy
        for pk, customer in terms.customers.items():
            biller = terms.biller(customer, month)
            if biller == Biller.LEGACY:
                span = terms.legacy_months.get(pk)
                counts = bool(legacy_is_known and span and span[0] <= month and terms.is_customer(customer, month))
            else:
                counts = biller == Biller.METERBOOK
            if counts and not has_given_notice(customer, at):
                left = not all(terms.is_customer(customer, later) for later in coming)
                yield Case(month, pk, history.signals(pk, at), left)


def _leavers(cases: Sequence[Case]) -> int:
    return len({case.account for case in cases if case.left})


def backtest(cases: Sequence[Case]) -> Backtest:
    months = sorted({case.month for case in cases})
    if len(months) < FEWEST_MONTHS or _leavers(cases) < FEWEST_LEAVERS:
        verdict = (
            f"There is too little history to test the score. That takes {FEWEST_MONTHS} months with a known outcome "
            f"and {FEWEST_LEAVERS} customers who left; so far the counts are {len(months)} and {_leavers(cases)}."
        )
        return Backtest(by_rules, verdict, {})

    trials = {"Rules, all months": Trial.of(by_rules, cases)}
    split = months[2 * len(months) // 3]
    # A case's outcome takes months to show, so the model learns only from those that had shown by the split.
    earlier = [case for case in cases if case.month.shift(HORIZON) <= split]
    later = [case for case in cases if case.month >= split]
    if min(_leavers(earlier), _leavers(later)) < FEWEST_LEAVERS or all(case.left for case in earlier):
        return Backtest(by_rules, "The rules are in use. Too few customers have left to fit and test a model.", trials)
    if find_spec("sklearn") is None:
        return Backtest(by_rules, "The rules are in use. Install meterbook[insights] to try a model too.", trials)

    model = _fit(earlier)
    rules, fitted = Trial.of(by_rules, later), Trial.of(model, later)
    trials |= {"Rules, later months": rules, "Model, later months": fitted}
    if fitted.f1 > rules.f1 and fitted.precision >= rules.precision:
        return Backtest(model, "A model is in use: it beat the rules on months that it had not seen.", trials, True)
    return Backtest(by_rules, "The rules are in use: a model did not beat them on months that it had not seen.", trials)


def _fit(cases: Sequence[Case]) -> Judge:
    """A logistic regression, cut where it does best on the cases that it learned from."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import precision_recall_curve

    features, outcomes = [case.signals.features for case in cases], [case.left for case in cases]
    model = LogisticRegression(class_weight="balanced").fit(features, outcomes)
    precision, recall, cuts = precision_recall_curve(outcomes, model.decision_function(features))
    cut = cuts[(precision * recall / (precision + recall + 1e-12))[:-1].argmax()] - 1e-9

    def judge(signals: Sequence[Signals]) -> list[bool]:
        scores = model.decision_function([each.features for each in signals]) if signals else []
        # An account is never flagged without a reason that can be put in words.
        return [bool(score >= cut and each.reasons()) for score, each in zip(scores, signals, strict=True)]

    return judge
