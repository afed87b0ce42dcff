"""A document as the plain text, lists and dicts that a template sees."""

from datetime import date
from functools import cache
from typing import Any

from babel import Locale
from babel.dates import format_date, format_interval

from core import money
from core.colours import palette
from invoices.pdf.document import Adjustment, Document, Group, Line, Party
from invoices.pdf.glyphs import missing_glyphs, normalise
from invoices.pdf.logo import placed_logo


def variables(document: Document) -> dict[str, Any]:
    formats = _Formats(document.currency, document.locale)
    groups = [formats.group(group) for group in document.groups if group.lines]
    lines = [line for group in groups for line in group["lines"]]
    facts = [
        (f"{document.title} number", document.number),
        ("Date of issue", formats.day(document.issued_on)),
        ("Account", document.account_id),
        *document.facts,
    ]
    totals = [document.subtotal_minor, document.total_minor, document.amount_due_minor]
    totals += [each.amount_minor for each in (*document.discounts, *document.taxes, *document.settlements)]
    values = {
        "title": document.title,
        "number": document.number,
        "currency": document.currency,
        "page_size": "letter" if Locale.parse(document.locale).territory == "US" else "a4",
        "issued_on": formats.day(document.issued_on),
        "due_on": formats.day(document.due_on),
        "seller": _party(document.seller),
        "buyer": _party(document.buyer),
        "account_id": document.account_id,
        "colours": palette(document.brand_colour),
        "groups": groups,
        "longest": {
            "quantity": max((len(line["quantity"]) for line in lines), default=0),
            "rate": max((len(line["rate"]) for line in lines), default=0),
            "amount": max((len(row["amount"]) for row in (*lines, *groups)), default=0),
            "total": max(len(formats.amount(minor)) for minor in totals),
        },
        "subtotal": formats.amount(document.subtotal_minor),
        "discounts": formats.adjustments(document.discounts),
        "taxes": formats.adjustments(document.taxes),
        "total": formats.amount(document.total_minor),
        "settlements": formats.adjustments(document.settlements),
        "amount_due": formats.amount(document.amount_due_minor),
        "payable": document.amount_due_minor > 0,
        "due_label": document.due_label,
        "facts": [{"label": label, "value": value} for label, value in facts if value],
        "payment_note": document.payment_note,
        "pay_url": document.pay_url if document.pay_url.lower().startswith(("https://", "http://")) else "",
        "remittance": _text_lines(document.remittance),
        "memo": _text_lines(document.memo),
        "footer": _text_lines(document.footer),
    }
    return _normalised(values) | {"logo": placed_logo(bytes(document.logo)) if document.logo else None}


class _Formats:
    def __init__(self, currency: str, locale: str) -> None:
        self.currency = currency
        self.locale = _printable_locale(locale, currency)
        self.periods: dict[tuple[date | None, date | None], str] = {}

    def amount(self, minor: int) -> str:
        return money.display(minor, self.currency, self.locale)

    def day(self, day: date | None) -> str:
        return format_date(day, "medium", self.locale) if day else ""

    def period(self, line: Line) -> str:
        days = first, last = line.starts_on, line.ends_on
        if not first or not last or first == last:
            return self.day(first or last)
        if days not in self.periods:
            self.periods[days] = format_interval(first, last, "yMMMd", locale=self.locale)
        return self.periods[days]

    def adjustments(self, adjustments: tuple[Adjustment, ...]) -> list[dict[str, str]]:
        return [{"label": each.label, "amount": self.amount(each.amount_minor)} for each in adjustments]

    def group(self, group: Group) -> dict[str, Any]:
        periods = {self.period(line) for line in group.lines}
        shared = periods.pop() if len(periods) == 1 else ""
        return {
            "title": group.title,
            "subtitle": group.subtitle,
            "period": shared,
            "amount": self.amount(sum(line.amount_minor for line in group.lines)),
            "lines": [
                {
                    "description": line.description,
                    "note": line.note,
                    "period": "" if shared else self.period(line),
                    "quantity": "" if line.quantity is None else money.display_quantity(line.quantity, self.locale),
                    "rate": line.rate,
                    "amount": self.amount(line.amount_minor),
                }
                for line in group.lines
            ],
        }


@cache
def _printable_locale(locale: str, currency: str) -> str:
    """Dates and amounts must be readable, so a locale whose script we cannot print gives way to English."""
    first, last = date(2030, 1, 1), date(2030, 2, 1)
    trial = format_date(first, "medium", locale) + format_interval(first, last, "yMMMd", locale=locale)
    return "en_GB" if missing_glyphs(trial + money.display(-100, currency, locale)) else locale


def _party(party: Party) -> dict[str, Any]:
    return {"name": party.name, "address": _text_lines(party.address), "email": party.email, "tax_ids": party.tax_ids}


def _text_lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _normalised(value: Any) -> Any:
    """Also turns text that was marked as safe HTML back into plain text, so that it is escaped like any other."""
    if isinstance(value, str):
        return normalise("".join(value))
    if isinstance(value, dict):
        return {key: _normalised(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_normalised(item) for item in value]
    return value
