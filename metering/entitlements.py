"""Pure entitlements: an account's terms, its usage and the time in, a decision out. No database, no clock."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from billing import pricing
from core.periods import Period


class Overage(StrEnum):
    """What happens beyond an allowance."""

    HARD = "hard"
    BILLED = "billed"
    AGREED = "agreed"


class Source(StrEnum):
    PLAN = "plan"
    OVERRIDE = "override"
    STRIPE = "stripe"


class Reason(StrEnum):
    """Why a feature is allowed or not. A ``Denial`` brings a reason of its own."""

    GRANTED = "granted"
    UNLIMITED = "unlimited"
    WITHIN_LIMIT = "within_limit"
    OVERAGE = "overage"
    NOT_IN_PLAN = "not_in_plan"
    WITHHELD = "withheld"
    LIMIT_REACHED = "limit_reached"
    NEEDS_CONSENT = "needs_consent"
    NEEDS_PAYMENT = "needs_payment"


ALLOWING = frozenset({Reason.GRANTED, Reason.UNLIMITED, Reason.WITHIN_LIMIT, Reason.OVERAGE})
_MESSAGES = {
    Reason.GRANTED: "The account has this feature.",
    Reason.UNLIMITED: "There is no limit.",
    Reason.WITHIN_LIMIT: "It is within this month's allowance.",
    Reason.OVERAGE: "It is beyond this month's allowance, and is billed as overage.",
    Reason.NOT_IN_PLAN: "The account's plan does not include it.",
    Reason.WITHHELD: "It has been switched off for this account.",
    Reason.LIMIT_REACHED: "It would pass this month's limit.",
    Reason.NEEDS_CONSENT: "It would pass this month's allowance, and the customer has not agreed to pay for overage.",
    Reason.NEEDS_PAYMENT: "It would pass this month's allowance, and needs a payment method or a larger prepayment.",
}


@dataclass(frozen=True)
class Denial:
    """A reason for the account to have no access at all. With times, it holds from the first until the second."""

    reason: str
    message: str
    starts_at: datetime | None = None
    ends_at: datetime | None = None

    def holds_at(self, now: datetime) -> bool:
        return (self.starts_at is None or self.starts_at <= now) and (self.ends_at is None or now < self.ends_at)


@dataclass(frozen=True)
class Right:
    """What an account may do with one feature or usage type. ``source`` is None where nothing mentions it."""

    code: str
    name: str = ""
    source: Source | None = None
    is_granted: bool = False
    usage_type_id: int | None = None
    limit: int | None = None
    overage: Overage = Overage.HARD
    rule: pricing.Rule | None = None  # this month's price

    def overage_minor(self, total: int) -> int:
        """What the units beyond the allowance add to the month's bill."""
        if self.rule is None or self.limit is None or total <= self.limit:
            return 0
        return max(0, pricing.price(self.rule, total).amount_minor - pricing.price(self.rule, self.limit).amount_minor)


@dataclass(frozen=True)
class Terms:
    """All that decides an account's month except usage and the time, which is why it can be cached."""

    rights: dict[str, Right]  # by code, in lower case
    denials: tuple[Denial, ...]
    has_consent: bool
    has_payment_method: bool
    prepaid_minor: int


@dataclass(frozen=True)
class Decision:
    """``used``, ``limit`` and ``remaining`` are None for a feature, and the last two where there is no limit."""

    right: Right
    allowed: bool
    reason: str
    message: str
    used: int | None

    @property
    def limit(self) -> int | None:
        return self.right.limit if self.right.is_granted or self.used is None else 0

    @property
    def remaining(self) -> int | None:
        return None if self.limit is None or self.used is None else max(0, self.limit - self.used)

    @property
    def percent(self) -> int | None:
        """Rounded down, so that 100 means used up."""
        return self.used * 100 // self.limit if self.limit and self.used is not None else None


@dataclass(frozen=True)
class Standing:
    """An account at one moment. ``usage`` is the month's totals, by the usage type's primary key."""

    terms: Terms
    usage: Mapping[int, int]
    period: Period
    now: datetime

    @property
    def denial(self) -> Denial | None:
        return next((denial for denial in self.terms.denials if denial.holds_at(self.now)), None)

    def decide(self, feature: str, quantity: int = 1) -> Decision:
        """Whether the account may use a feature, or this many more units of a usage type."""
        right = self.terms.rights.get(feature.lower()) or Right(feature)
        used = None if right.usage_type_id is None else self.usage.get(right.usage_type_id, 0)
        if denial := self.denial:
            return Decision(right, False, denial.reason, denial.message, used)
        reason = self._reason(right, None if used is None else used + quantity)
        return Decision(right, reason in ALLOWING, reason, _MESSAGES[reason], used)

    def decisions(self) -> list[Decision]:
        """For everything that the plan, an override or Stripe mentions."""
        return [self.decide(code) for code, right in sorted(self.terms.rights.items()) if right.source]

    def limits(self) -> list[Decision]:
        return [row for row in self.decisions() if row.right.is_granted and row.limit is not None]

    def with_total(self, right: Right, total: int) -> "Standing":
        return replace(self, usage={**self.usage, right.usage_type_id: total}) if right.usage_type_id else self

    def unpaid_minor(self, right: Right, total: int) -> int:
        """By how much the month's agreed overage, of every type, would pass what is prepaid if this reached a total."""
        usage = self.with_total(right, total).usage
        agreed = (row for row in self.terms.rights.values() if row.overage is Overage.AGREED)
        return max(
            0, sum(row.overage_minor(usage.get(row.usage_type_id or 0, 0)) for row in agreed) - self.terms.prepaid_minor
        )

    def _reason(self, right: Right, total: int | None) -> Reason:
        if not right.is_granted:
            return Reason.WITHHELD if right.source is Source.OVERRIDE else Reason.NOT_IN_PLAN
        if total is None:
            return Reason.GRANTED
        if right.limit is None:
            return Reason.UNLIMITED
        if total <= right.limit:
            return Reason.WITHIN_LIMIT
        if right.overage is not Overage.AGREED:
            return Reason.OVERAGE if right.overage is Overage.BILLED else Reason.LIMIT_REACHED
        if not self.terms.has_consent:
            return Reason.NEEDS_CONSENT
        if self.terms.has_payment_method or (self.terms.prepaid_minor and not self.unpaid_minor(right, total)):
            return Reason.OVERAGE
        return Reason.NEEDS_PAYMENT


def overage_price(right: Right, used: int, locale: str) -> str | None:
    """The rate of the next unit beyond the allowance, such as ``$2.00 each``. None if none is for sale."""
    if right.rule is None or right.limit is None or not right.is_granted or right.overage is Overage.HARD:
        return None
    rule = right.rule
    tier = rule.tiers[pricing.price(rule, max(used, right.limit) + 1).steps[-1].tier]
    return pricing.quote(rule, tier, locale)
