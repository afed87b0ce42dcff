"""What is sent and received. Months are ``YYYY-MM``, times are ISO 8601, and amounts are in minor units."""

from typing import Literal, NotRequired, TypedDict


class Contact(TypedDict):
    email: str
    name: NotRequired[str]


class TaxId(TypedDict):
    type: str
    value: str


class AccountDetails(TypedDict, total=False):
    name: str
    contacts: list[Contact]
    address: str
    region: str
    collection: Literal["invoice", "auto"]
    terms_days: int
    po_number: str
    tax_country: str
    tax_state: str
    tax_postal_code: str
    tax_ids: list[TaxId]


class NewAccount(AccountDetails, total=False):
    plan: str
    start: str
    trial_through: str
    end: str
    stripe_customer_id: str


class Subscription(TypedDict):
    state: Literal["none", "legacy", "scheduled", "trialing", "active", "ending"]
    plan: str | None
    starts: str | None
    last_period: str | None
    next_plan: str | None
    next_plan_starts: str | None
    trial_through: str | None
    paid_through: str | None
    stripe_status: str | None


class SubscriptionTerms(TypedDict, total=False):
    trial_through: str
    end: str
    promotion_code: str


class Dates(TypedDict, total=False):
    trial_through: str
    end: str | None


class SignUp(TypedDict, total=False):
    plan: str
    trial_through: str
    promotion_code: str
    return_url: str


class Upgrade(TypedDict):
    amount_minor: int
    first_day: str
    last_day: str


class Discount(TypedDict):
    coupon: str
    promotion_code: str | None
    terms: str
    percent_off: str | None
    amount_off_minor: int | None
    duration: Literal["once", "repeating", "forever"]
    months: int | None


class Account(TypedDict):
    account_id: str
    name: str
    contacts: list[Contact]
    address: str
    region: str
    collection: Literal["invoice", "auto"]
    terms_days: int
    start: str
    currency: str | None
    po_number: str
    tax_country: str
    tax_state: str
    tax_postal_code: str
    tax_ids: list[TaxId]
    lacks_tax_location: bool
    has_payment_method: bool
    stripe_customer_id: str
    subscription: Subscription
    created_at: str


class Suspension(TypedDict):
    suspended: bool
    suspended_at: str | None
    reason: str | None


class Tax(TypedDict):
    enabled: bool


class Tier(TypedDict, total=False):
    up_to: int | None
    unit_price_minor: str
    flat_price_minor: int


class Price(TypedDict):
    description: str
    model: Literal["fee", "per_unit", "graduated", "volume", "package"]
    usage_type: NotRequired[str | None]
    per: NotRequired[int]
    interval: NotRequired[Literal["month", "quarter", "year"]]
    tiers: list[Tier]


class PlanVersion(TypedDict):
    number: int
    starts: str
    prices: list[Price]


class Plan(TypedDict):
    plan: str
    currency: str
    owner: str | None
    versions: list[PlanVersion]


class Event(TypedDict):
    id: str
    account_id: str
    usage_type: str
    quantity: int
    timestamp: str | float


class EventCounts(TypedDict):
    accepted: int
    duplicates: int


class Total(TypedDict):
    account_id: str
    period: str
    usage_type: str
    quantity: int
    as_of: NotRequired[str | float]


class TotalResult(TypedDict):
    key: str
    outcome: Literal["created", "replaced", "unchanged", "stale"]


class Charge(TypedDict):
    id: int
    account_id: str
    kind: str
    status: Literal["waiting", "invoiced", "withdrawn", "not_billed"]
    period: str
    description: str
    amount_minor: int
    currency: str
    reference: str
    created_at: str


class Line(TypedDict):
    kind: str
    period: str
    description: str
    usage_type: str | None
    quantity: int | None
    amount_minor: int


class InvoiceLine(Line):
    rate: str
    discount_minor: int
    tax_minor: int


class Estimate(TypedDict):
    account_id: str
    period: str
    currency: str | None
    lines: list[Line]
    subtotal_minor: int
    discount_minor: int
    balance_minor: int


class Invoice(TypedDict):
    id: str
    number: str
    account_id: str
    is_ours: bool
    status: Literal["open", "paid", "void", "uncollectible"]
    period: str
    issued_at: str
    due_at: str | None
    paid_at: str | None
    currency: str
    subtotal_minor: int
    discount_minor: int
    tax_minor: int
    total_minor: int
    amount_due_minor: int
    amount_paid_minor: int
    amount_remaining_minor: int
    po_number: str
    pay_url: str
    lines: list[InvoiceLine]


class _Requested(TypedDict):
    id: str
    account_id: str
    status: str
    currency: str
    reason: str
    failure_reason: str
    recorded_at: str


class Payment(_Requested):
    invoice_id: str | None
    amount_minor: int
    method: str
    reference: str
    attempted_at: str
    paid_at: str | None


class Credit(_Requested):
    kind: str
    amount_minor: int
    last_period: str | None


class Drawdown(TypedDict):
    id: str
    is_prepaid: bool
    currency: str
    last_period: str | None
    amount_minor: int
    used_minor: int
    expired_minor: int
    left_minor: int


class Minimum(TypedDict):
    amount_minor: int
    currency: str
    starts: str
    last_period: str | None


class Commitment(TypedDict):
    current: Minimum | None
    coming: list[Minimum]
    true_up_minor: int


class CreditNote(_Requested):
    invoice_id: str
    number: str
    how: str
    total_minor: int
    tax_minor: int
    issued_at: str | None


class Link(TypedDict):
    url: str
    expires_at: str
