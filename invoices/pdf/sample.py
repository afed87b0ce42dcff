"""Made-up documents for previewing and checking a template."""

from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from invoices.pdf.document import Adjustment, Document, Group, Line, Party

_march = partial(Line, starts_on=date(2031, 3, 1), ends_on=date(2031, 3, 31))
_april = partial(Line, starts_on=date(2031, 4, 1), ends_on=date(2031, 4, 30))

_SAMPLE = Document(
    number="NW-2031-0042",
    currency="USD",
    issued_on=date(2031, 4, 1),
    due_on=date(2031, 5, 1),
    seller=Party(
        "Northwind Ads",
        "500 Harbor Street, Suite 12\nPortland, OR 97204\nUnited States",
        "billing@northwind.example",
        ("US EIN 12-3456789",),
    ),
    buyer=Party(
        "Dvořák Media s.r.o.",
        "Vinohradská 48\n120 00 Praha 2\nCzechia",
        "accounts@dvorak.example",
        ("EU VAT CZ12345678",),
    ),
    account_id="dvorak-media",
    groups=(
        Group("Subscription", (_april("Growth plan", 499_00, 1, "$499.00 per month"),)),
        Group(
            "Impressions",
            (
                _march("First 1,000,000", 350_00, 1_000_000, "$0.35 per 1,000"),
                _march("1,000,001 to 5,000,000", 1120_00, 4_000_000, "$0.28 per 1,000"),
                _march("Above 5,000,000", 482_50, 2_412_500, "$0.20 per 1,000"),
            ),
        ),
        Group(
            "API requests",
            (
                _march("First 100,000", 0, 100_000, "Included"),
                _march("Above 100,000", 73_68, 184_200, "$0.40 per 1,000"),
            ),
        ),
        Group("Video transcoding", (_march("Minutes transcoded", 64_20, 1284, "$0.05 each"),)),
        Group(
            "Services and other charges",
            (
                Line("Campaign set-up, spring launch", 450_00, 3, "$150.00 each", note="Job 2031-118"),
                Line("Credit for the outage of March 12", -75_00),
            ),
        ),
    ),
    subtotal_minor=2964_38,
    discounts=(Adjustment("Partner discount (10%)", -296_44),),
    taxes=(Adjustment("VAT (21%)", 560_27),),
    total_minor=3228_21,
    settlements=(Adjustment("Balance applied", -120_00),),
    amount_due_minor=3108_21,
    facts=(("PO number", "PO-77310"), ("Terms", "Net 30")),
    payment_note="Pay online or by bank transfer, quoting NW-2031-0042.",
    pay_url="https://billing.northwind.example/pay/sample",
    remittance="Example Bank, Portland\nRouting 110000000 · Account 000123456789",
    footer="Questions about this invoice? Write to billing@northwind.example.",
)


def sample_document(**overrides: Any) -> Document:
    return replace(_SAMPLE, **overrides)


def sparse_document() -> Document:
    """Nothing optional and more than a page of lines, which takes a template down its other branches."""
    return Document(
        number="NW-2031-0043",
        currency="USD",
        issued_on=date(2031, 4, 1),
        seller=Party("Northwind Ads"),
        buyer=Party("Acme"),
        groups=(Group("Services", (Line("Support call", 7_00),) * 70),),
        subtotal_minor=490_00,
        total_minor=490_00,
        amount_due_minor=490_00,
    )
