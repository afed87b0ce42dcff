"""What a PDF says. Amounts are whole minor units of the document's currency, and are printed as given."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from core.money import DEFAULT_LOCALE


@dataclass(frozen=True)
class Party:
    name: str
    address: str = ""
    email: str = ""
    tax_ids: tuple[str, ...] = ()  # each with its label: "EU VAT DE123456789"


@dataclass(frozen=True)
class Line:
    description: str
    amount_minor: int
    quantity: Decimal | int | None = None
    rate: str = ""  # as people quote it: "$0.28 per 1,000"
    note: str = ""
    starts_on: date | None = None
    ends_on: date | None = None  # the last day of service, included


@dataclass(frozen=True)
class Group:
    title: str
    lines: tuple[Line, ...]
    subtitle: str = ""


@dataclass(frozen=True)
class Adjustment:
    label: str
    amount_minor: int


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str = "Invoice"
    number: str
    currency: str
    locale: str = DEFAULT_LOCALE
    issued_on: date
    due_on: date | None = None
    seller: Party
    buyer: Party
    account_id: str = ""
    brand_colour: str = ""  # "#RRGGBB" or "#RGB"; anything else gives the default
    logo: bytes | None = None
    groups: tuple[Group, ...] = ()
    subtotal_minor: int
    discounts: tuple[Adjustment, ...] = ()  # negative
    taxes: tuple[Adjustment, ...] = ()
    total_minor: int
    settlements: tuple[Adjustment, ...] = ()  # between the total and the amount due, such as a balance applied
    amount_due_minor: int
    due_label: str = "Amount due"
    facts: tuple[tuple[str, str], ...] = ()  # labels and values, such as a purchase order number
    payment_note: str = ""
    pay_url: str = ""
    remittance: str = ""
    memo: str = ""
    footer: str = ""


@dataclass(frozen=True)
class Rendered:
    pdf: bytes
    missing_glyphs: str  # each character that was printed as a replacement mark, once
